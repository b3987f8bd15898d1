"""Archives, encodings, files in several parts, and atomic writes."""

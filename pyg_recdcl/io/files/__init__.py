"""Archives, text, files in several parts, and outputs that may be replaced."""

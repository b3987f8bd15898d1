"""The sources of evidence, each in one file. None of this is in the paper."""

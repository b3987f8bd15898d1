"""The signals of a blend, each in one file. None of this is in the paper."""

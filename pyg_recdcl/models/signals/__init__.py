"""The signals that our two models blend. None of this is in the paper."""

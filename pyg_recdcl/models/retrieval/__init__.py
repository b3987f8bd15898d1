"""Stage one: a weighted sum of the signals, which scores every item."""

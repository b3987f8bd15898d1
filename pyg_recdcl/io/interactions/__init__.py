"""From the columns of a log to clean events and pairs."""

"""Any source of events or items as a table."""

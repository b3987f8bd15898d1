"""Two tables as one, such as orders and their lines."""

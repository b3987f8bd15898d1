"""Side tables, which describe the items or the users."""

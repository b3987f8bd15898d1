"""Why an item has its score, in words."""

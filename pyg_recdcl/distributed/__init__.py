"""Process groups, and tables whose columns they share out."""

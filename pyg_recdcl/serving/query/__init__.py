"""The query engine and its parts. Start reading at ``engine.py``."""

"""Models that are computed from the graph without gradient steps."""

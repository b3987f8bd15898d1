"""New events for a fitted model."""

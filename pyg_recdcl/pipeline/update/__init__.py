"""The earlier place of the status."""

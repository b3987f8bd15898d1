"""What tables say about items and users, as inputs of a model."""

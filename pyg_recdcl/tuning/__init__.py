"""One search for every kind of tuning. It knows names and values, and no model."""

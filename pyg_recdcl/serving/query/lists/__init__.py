"""From scores to a list: what rules forbid, what is chosen, and how it is laid out."""

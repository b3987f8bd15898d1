"""From scores to a list: what is masked, what is chosen, and how it is laid out."""

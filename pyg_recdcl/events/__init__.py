"""The log of events under raw ids, and the graph that it gives as of any moment."""

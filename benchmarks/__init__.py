"""Speed and memory measurements. docs/speed.md has the commands and the results."""

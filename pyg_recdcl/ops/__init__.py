"""The tuned code. Everything here is exact and made of plain torch operations;
docs/speed.md gives the measurements behind each choice."""

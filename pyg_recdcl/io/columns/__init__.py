"""Which column has which role, and what its cells mean."""

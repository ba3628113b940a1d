"""Statistics that several stages need, each written once."""

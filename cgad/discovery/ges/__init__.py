"""Greedy equivalence search and its scores."""

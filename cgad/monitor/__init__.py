"""Watching live data: sources, the loop and its store, retraining, and outputs."""

"""Scoring a live feed."""

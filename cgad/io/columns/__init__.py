"""Columns: their names, their cells, and how their numbers are written."""

"""A training run: its stages, its folder, its processes and its tracking."""

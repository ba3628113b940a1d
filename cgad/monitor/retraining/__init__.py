"""Training in the background, and deciding whether a new model takes over."""

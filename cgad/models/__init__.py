"""Models of normal behaviour. Each turns prepared rows into evidence per row and signal."""

"""The search for terms: which to try, the best of each shape, and which win."""

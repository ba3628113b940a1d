"""Linear mechanisms: each signal as a weighted sum of its parents, in closed form."""

from cgad.models.linear.model import LinearModel

__all__ = ["LinearModel"]

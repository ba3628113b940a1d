"""Linear mechanisms, each corrected by a network where that clearly wins on held-out rows."""

from cgad.models.hybrid.model import HybridModel

__all__ = ["HybridModel"]

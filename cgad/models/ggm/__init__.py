"""Granger graphical models (Qiu et al.): a lasso refit on each window, tied to a reference."""

from cgad.models.ggm.model import GgmModel

__all__ = ["GgmModel"]

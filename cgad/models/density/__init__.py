"""One conditional density for each signal, given its causal parents."""

from cgad.models.density.model import MechanismModel

__all__ = ["MechanismModel"]

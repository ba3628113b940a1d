"""One conditional density for each signal, given its causal parents."""

from cgad.models.mechanisms.model import MechanismModel

__all__ = ["MechanismModel"]

"""What happened to the leading signals of an explanation, in their own units."""

from cgad.diagnosis.findings.describer import Describer

__all__ = ["Describer"]

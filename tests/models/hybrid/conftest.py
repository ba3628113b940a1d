from tests.models.density.conftest import bent, evidence_of, fit

__all__ = ["bent", "evidence_of", "fit"]

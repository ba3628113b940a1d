"""Why a stretch of rows is abnormal: its causes, the affected signals and the changed links."""

from cgad.diagnosis.diagnoser import Diagnoser

__all__ = ["Diagnoser"]

"""From evidence to scores and alarms."""

from cgad.scoring.calibration import Calibration

__all__ = ["Calibration"]

"""What a trained detector would catch, found by planting faults in its held-out normal rows.

The detector is a black box here: prepared rows and a state go in, and alarms come out.
"""

from cgad.inference.sensitivity.outlook import Outlook
from cgad.inference.sensitivity.table import FAULTS, Sensitivity

__all__ = ["FAULTS", "Outlook", "Sensitivity"]

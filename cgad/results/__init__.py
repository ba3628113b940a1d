"""What a detector gives back: scores and alarms, events, and their explanations."""

from cgad.results.event import Event
from cgad.results.explanation import FINDING_COLUMNS, LINK_COLUMNS, Explanation
from cgad.results.result import Result

__all__ = ["FINDING_COLUMNS", "LINK_COLUMNS", "Event", "Explanation", "Result"]

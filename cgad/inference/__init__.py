"""Scoring rows as they come. Batch scoring is the same thing on one chunk."""

from cgad.inference.events import CONTEXT
from cgad.inference.scorer import traces
from cgad.inference.stream import Stream

__all__ = ["CONTEXT", "Stream", "traces"]

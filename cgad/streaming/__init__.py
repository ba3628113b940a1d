"""Scoring rows as they come. Batch scoring is the same thing on one chunk."""

from cgad.streaming.events import CONTEXT
from cgad.streaming.stream import Stream, traces

__all__ = ["CONTEXT", "Stream", "traces"]

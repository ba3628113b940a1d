"""The residuals that a mechanism gives for each signal."""

from typing import Literal, get_args

View = Literal["mechanism", "parents", "past", "level"]
"""What a signal is regressed on, beside the clock: its parents and its own past, its parents, its
past, or nothing. Format 1 has the first three."""

VIEWS: tuple[View, ...] = get_args(View)
MECHANISM, PARENTS, PAST, LEVEL = range(len(VIEWS))

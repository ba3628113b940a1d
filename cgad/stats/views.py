"""The residuals that a mechanism gives for each signal."""

from typing import Literal, get_args

View = Literal["mechanism", "parents", "past"]
"""What a signal is regressed on: its parents and its own past, its parents, or its past."""

VIEWS: tuple[View, ...] = get_args(View)
MECHANISM, PARENTS, PAST = range(len(VIEWS))

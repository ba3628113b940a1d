"""Local time: the offsets that timestamps carry, and the wall clock that follows from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgad.core.series import Array
from cgad.io.time.parser import NO_TIME, datetime_index

Offsets = Sequence[Sequence[int]]
"""The offset from UTC as a step function: pairs of a time in UTC and the offset from then on,
both in microseconds. Empty if the timestamps carry none."""


def offset_changes(times: Array, offsets: Array, earlier: Offsets = ()) -> Offsets:
    """The step function through these rows and the ``earlier`` steps. ``NO_TIME`` is unknown."""
    known = (times != NO_TIME) & (offsets != NO_TIME)
    before = np.array(earlier, dtype=np.int64).reshape(-1, 2)
    pairs = np.vstack([before, np.c_[times[known], offsets[known]]])
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    # Both ends of each level stay, so that rows which come later can fall in between.
    change = np.diff(pairs[:, 1], prepend=NO_TIME // 2, append=NO_TIME // 2) != 0
    return list(pairs[change[1:] | change[:-1]].tolist())


def offsets_at(times: Array, offsets: Offsets) -> Array:
    """[rows], the step function at these times. Its first level reaches back, its last on."""
    since, levels = np.array(offsets, dtype=np.int64).T
    return levels[np.maximum(np.searchsorted(since, times, side="right") - 1, 0)]


def zone_offsets(times: Array, zone: Any) -> Array:
    """[rows], how many microseconds a time zone is ahead of UTC at these times."""
    if str(zone) == "UTC":
        return np.zeros_like(times)
    return datetime_index(times, "", zone).tz_localize(None).asi8 - times


def zone_name(zone: Any) -> str | None:
    """The name under which a zone can be found again. None for one that has only offsets."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or ("UTC" if str(zone) == "UTC" else None)


def own_offsets(times: Array, zone: Any, written: Offsets) -> Array:
    """[rows], the offsets that zoned times were written with, or else those of their zone."""
    return offsets_at(times, written) if written else zone_offsets(times, zone)

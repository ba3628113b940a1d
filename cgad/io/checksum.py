"""Telling whether two tables hold the same rows."""

import hashlib

import pandas as pd


def frame_checksum(frame: pd.DataFrame) -> str:
    """A digest of the names, cells and times. Fleet folders store it, so it must not change."""
    rows = pd.util.hash_pandas_object(frame, index=isinstance(frame.index, pd.DatetimeIndex))
    return hashlib.sha256(
        repr(list(frame.columns)).encode() + rows.to_numpy().tobytes()
    ).hexdigest()

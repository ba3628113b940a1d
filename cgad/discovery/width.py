"""Telling at once that a table has more signals than a search can compare."""

import numpy as np

from cgad.config.discovery import SearchConfig
from cgad.config.root import Config
from cgad.core import notes
from cgad.core.series import Array
from cgad.discovery import correlation
from cgad.discovery.find import METHODS
from cgad.errors import ConfigError
from cgad.io.table import Table
from cgad.io.time.order import LONG_PAUSE

MANY = 1000
"""Fewer signals are prepared in seconds, after which the search itself refuses them."""
SPARE = 0.02
"""The share of the independent columns that may yet turn out to be labels or row counters."""
_INDEPENDENT = 1e-6
"""A share of variance left unexplained that is far above the rounding of single precision."""


def check_columns(table: Table, config: Config) -> None:
    """Preparing thousands of columns takes a minute, and only then is it known how many count.

    So warn if they may be too many, and raise ``ConfigError`` if the first rows show that they are.
    """
    settings, data = config.discovery, config.data
    if data.signals or data.ignore or not isinstance(settings, SearchConfig):
        return
    if settings.kind == "transfer_entropy":
        return
    depth = METHODS[settings.kind].reach * settings.max_lag
    if not (message := correlation.too_wide(table.frame.shape[1], depth)):
        return
    notes.note(f"Unless many columns are constant or copies, training will stop: {message}")
    # Short runs, or a lag that is chosen from the spectra, may leave fewer lags to compare.
    if data.run or data.periods or data.max_gap or getattr(settings, "spectrum", False):
        return
    enough = max(correlation.MOST_COLUMNS // (depth + 1), MANY) * (1 + SPARE)
    top = table.take(slice(int(1.1 * enough) + depth))
    if len(top) > enough + depth and _unbroken(top.times):
        numbers = top.frame.select_dtypes("number").to_numpy(float, na_value=np.nan)
        if _independent(numbers, int(1.25 * enough)) > enough:
            raise ConfigError(message)


def _unbroken(times: Array | None) -> bool:
    steps = np.zeros(1) if times is None else np.abs(np.diff(times))
    return bool(steps.max() <= LONG_PAUSE * np.median(steps))


def _independent(values: Array, most: int) -> int:
    """The rank of the first ``most`` columns that move and have no gap."""
    from scipy.linalg.lapack import dpstrf

    with np.errstate(over="ignore", invalid="ignore"):
        deviations = values.std(axis=0)
        moving = np.flatnonzero(deviations > 1e-9 * np.abs(values[0]))
    if not len(own := moving[np.isfinite(deviations[moving])][:most]):
        return 0
    scaled = (values[:, own] - values[:, own].mean(axis=0)) / deviations[own]
    products = scaled.T @ scaled
    return int(dpstrf(products.T, tol=_INDEPENDENT * len(scaled), overwrite_a=True)[2])

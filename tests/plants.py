"""A small linear plant with a known graph, for tests of the whole pipeline."""

import numpy as np
import pandas as pd

NAMES = ["feed", "flow", "level", "heat", "fan"]
FAULT = slice(150, 190)


def plant(rows, seed):
    """feed -> flow -> level, and heat -> fan."""
    noise = np.random.default_rng(seed).normal(size=(rows + 50, 5))
    x = np.zeros_like(noise)
    for t in range(1, len(x)):
        feed, flow, level, heat, _ = x[t - 1]
        x[t] = [0.6 * feed, 0.9 * feed, 0.7 * flow + 0.3 * level, 0.5 * heat, 0.8 * heat]
        x[t] += noise[t] * [1, 0.5, 0.5, 1, 0.5]
    return pd.DataFrame(x[50:] * [2, 5, 0.1, 3, 40] + [20, 50, 1, 70, 300], columns=NAMES)


def faulty(seed=1, signal="flow"):
    """300 rows, in which one sensor reads eight standard deviations too high during FAULT."""
    frame = plant(300, seed)
    frame.iloc[FAULT, NAMES.index(signal)] += 8 * frame[signal].std()
    return frame


def timed(frame, start="2024-03-01"):
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq="min", name="time"))

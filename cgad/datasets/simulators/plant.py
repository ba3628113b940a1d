"""A pump that feeds a heater, recorded once a minute, with five kinds of fault.

Demand and the ambient temperature have a daily cycle, the bearing warms with a thermal lag, and
the heated water reaches the delivery point through a long pipe, after a transport delay.
The dynamics run in units of about one standard deviation, and are mapped to physical units last.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.signal import lfilter

from cgad.core.series import Array
from cgad.datasets.simulators import Fault, Simulation
from cgad.graph import Graph, Link

# In causal order. Name: level, size of one unit, decimals recorded, noise in units.
SIGNALS = {
    "demand_pct": (60.0, 8.0, 1, 0.45),
    "ambient_temp_C": (21.0, 1.5, 2, 0.3),
    "heater_on": (0.0, 1.0, 0, 0.0),
    "pump_speed_rpm": (1450.0, 90.0, 0, 0.25),
    "flow_m3h": (42.0, 3.0, 2, 0.2),
    "pressure_bar": (3.2, 0.35, 3, 0.25),
    "motor_current_A": (18.0, 1.6, 2, 0.2),
    "vibration_mm_s": (2.4, 0.15, 3, 0.4),
    "bearing_temp_C": (55.0, 2.5, 2, 0.1),
    "outlet_temp_C": (64.0, 3.0, 2, 0.2),
    "delivery_temp_C": (61.0, 3.0, 2, 0.15),
}
NAMES = list(SIGNALS)
SWITCH = "heater_on"
SWITCH_CHANCE = 0.04
CURVED = Link("flow_m3h", "pressure_bar", 0, 0.9)
"""Pressure also grows with the square of the flow."""
CURVATURE = 0.08
COOLING = Link("flow_m3h", "outlet_temp_C", 2, -0.5)
PIPE = Link("outlet_temp_C", "delivery_temp_C", 25, 0.9)
"""A transport delay of 25 minutes."""
TIME_CONSTANTS = {"bearing_temp_C": 40}
"""Signal: tau in rows. It reads s[t] = s[t-1] + (u[t] - s[t-1]) / tau plus noise, where u is the
weighted sum of its parents, so the weights of its links are gains in the steady state."""
DAILY = {"demand_pct": (0.12, 11), "ambient_temp_C": (0.2, 15)}
"""Signal: the amplitude of a daily cosine among its inputs, and the hour of its peak."""
LINKS = (
    Link("demand_pct", "demand_pct", 1, 0.85),
    Link("ambient_temp_C", "ambient_temp_C", 1, 0.9),
    Link(SWITCH, SWITCH, 1, 1 - 2 * SWITCH_CHANCE),
    Link("demand_pct", "pump_speed_rpm", 1, 1.0),
    Link("pump_speed_rpm", "flow_m3h", 1, 1.0),
    CURVED,
    Link("pump_speed_rpm", "motor_current_A", 0, 1.0),
    Link("pump_speed_rpm", "vibration_mm_s", 0, 0.8),
    Link("motor_current_A", "bearing_temp_C", 1, 1.5),
    Link("ambient_temp_C", "bearing_temp_C", 1, 0.4),
    Link(SWITCH, "outlet_temp_C", 1, 0.8),
    COOLING,
    Link("outlet_temp_C", "outlet_temp_C", 1, 0.4),
    PIPE,
)
PLANTED = (
    ("sensor bias", "flow_m3h", None),
    ("intervention", "pump_speed_rpm", None),
    ("stuck sensor", "motor_current_A", None),
    ("changed link", COOLING.target, COOLING),
    ("noise", "vibration_mm_s", None),
)
BIAS = 2.0
PUSH = 2.5
NOISE_FACTOR = 6.0
WARM_UP = 400
"""Rows that are dropped: ten time constants of the slowest signal."""
DAY = 1440
TEST_START = pd.Timestamp("2025-03-05 18:40")

Rows = Annotated[int, Field(ge=200, le=1_000_000)]


def simulate(seed: int, train_rows: Rows = 6 * DAY, test_rows: Rows = DAY) -> Simulation:
    """One fault of each kind, evenly spread over the test rows."""
    spacing = test_rows // len(PLANTED)
    length = min(60, spacing // 4)
    starts = range(spacing // 2, test_rows, spacing)
    faults = [
        Fault(start, start + length, *planted)
        for start, planted in zip(starts, PLANTED, strict=False)
    ]
    first = WARM_UP + train_rows
    origin = TEST_START - pd.Timedelta(minutes=first)
    times = pd.date_range(origin, periods=first + test_rows, freq="min", name="time")
    values = _run(np.random.default_rng(seed), times, first, faults)
    _add_sensor_faults(values[first:], faults)
    frame = pd.DataFrame(
        {
            name: np.round(level + unit * column, decimals)
            for (name, (level, unit, decimals, _)), column in zip(
                SIGNALS.items(), values[WARM_UP:].T, strict=True
            )
        },
        times[WARM_UP:],
    ).astype({SWITCH: int})
    train, test = frame.iloc[:train_rows].copy(), frame.iloc[train_rows:].copy()
    return Simulation(train, test, Graph(NAMES, LINKS), faults)


def _run(
    random: np.random.Generator, times: pd.DatetimeIndex, first: int, faults: list[Fault]
) -> Array:
    """The true state of the plant, with the faults that act on it. Tests begin at ``first``."""
    rows, hours = len(times), np.asarray(times.hour + times.minute / 60)
    values = random.normal(size=(rows, len(NAMES))) * [noise for *_, noise in SIGNALS.values()]
    values[:, NAMES.index(SWITCH)] = np.cumsum(random.random(rows) < SWITCH_CHANCE) % 2
    weights = {link: np.full(rows, link.weight) for link in LINKS}
    for fault in faults:
        where = slice(first + fault.start, first + fault.end), NAMES.index(fault.signal)
        if fault.kind == "intervention":
            values[where] += PUSH
        elif fault.kind == "noise":
            values[where] *= NOISE_FACTOR
        elif fault.link is not None:
            weights[fault.link][where[0]] *= -1
    for name, column in zip(NAMES, values.T, strict=True):
        if name == SWITCH:
            continue
        amplitude, peak = DAILY.get(name, (0.0, 0))
        memory, inputs = 0.0, amplitude * np.cos(2 * np.pi * (hours - peak) / 24)
        for link in (link for link in LINKS if link.target == name):
            if link.source == name:
                memory = link.weight
                continue
            parent = np.roll(values[:, NAMES.index(link.source)], link.lag)
            inputs += weights[link] * parent + (CURVATURE * parent**2 if link == CURVED else 0)
        rate = 1 / TIME_CONSTANTS.get(name, 1)
        column[:] = lfilter([1], [1, -memory], column + lfilter([rate], [1, rate - 1], inputs))
    return values


def _add_sensor_faults(values: Array, faults: list[Fault]) -> None:
    """Add the faults of sensors, which the plant itself does not feel."""
    for fault in faults:
        column = values[fault.start : fault.end, NAMES.index(fault.signal)]
        if fault.kind == "sensor bias":
            column += BIAS
        elif fault.kind == "stuck sensor":
            column[:] = column[0]

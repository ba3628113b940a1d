"""The default against its linear self, through the public interface."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cgad


def pump(rows, seed):
    """Flow is a product of speed and opening, power is cubic in speed, and heat saturates.

    The linear model's terms capture those. Shake peaks where speed and opening match, along a
    ridge that no curve or gain follows.
    """
    random = np.random.default_rng(seed)
    speed, opening = 1 + 0.5 * np.tanh(lfilter([0.45], [1, -0.8], random.normal(size=(2, rows))))
    noise = random.normal(0, 0.02, (4, rows))
    flow = speed * opening**2 + noise[0]
    power = speed**3 + noise[1]
    heat = np.tanh(2 * (np.roll(power, 1) - 1)) + noise[2]
    shake = np.exp(-np.square(3 * (speed - opening))) + noise[3]
    return pd.DataFrame(
        {
            "speed": speed,
            "opening": opening,
            "flow": flow,
            "power": power,
            "heat": heat,
            "shake": shake,
        }
    )


def figures(preset, seed):
    """The shares of rows in alarm: during small biases of four sensors, and on normal data."""
    detector = cgad.Detector(preset, {"seed": seed}).fit(pump(6000, seed))
    found = []
    for signal, bias in {"flow": 0.06, "power": 0.06, "heat": 0.06, "shake": 0.15}.items():
        new = pump(300, seed + 100)
        new.loc[200:, signal] += bias
        found.append(detector.score(new).alarm[200:].mean())
    return found, detector.score(pump(20_000, seed + 200)).alarm.mean()


def test_the_default_finds_biases_that_hide_in_the_linear_misfit():
    found, false_alarms = figures("default", 0)
    assert np.mean(found[:3]) > 0.7 and found[3] > 0.7 and false_alarms <= 0.002
    assert figures("fast", 0)[0][3] < 0.3


def test_with_networks_kept_units_gaps_and_saving_change_nothing(tmp_path):
    """The suite of promises trains on too few rows for a network to be tried."""
    random, factors = np.random.default_rng(0), [1e9, 1e-9, 3.6, 1, 0.017, 40]
    normal, new = (
        frame.mask(random.random(frame.shape) < 0.03) for frame in (pump(3000, 0), pump(200, 1))
    )
    detector, rescaled = (
        cgad.Detector(config={"training.epochs": 8}).fit(rows)
        for rows in (normal, normal * factors)
    )
    assert detector._pipeline.model.corrections
    scores = detector.score(new).score
    np.testing.assert_allclose(rescaled.score(new * factors).score, scores, atol=2e-3)
    detector.save(tmp_path)
    stream = cgad.Detector.load(tmp_path).stream()
    pieces = [stream.update(new[at : at + 7]).score for at in range(0, len(new), 7)]
    np.testing.assert_allclose(pd.concat(pieces), scores, atol=1e-6)

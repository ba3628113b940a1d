"""Each kind of real machine, drawn with random delays, periods, shapes and units."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cgad
from cgad.datasets.simulators import simulate

ROWS, TRAIN = 7000, 5000
FAULT = slice(6400, 6700)
DURING = np.isin(np.arange(ROWS), range(FAULT.start, FAULT.stop))
seeds = pytest.mark.parametrize("seed", [0, 1])


def autoregression(random, memory, rows=ROWS):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=rows + 500))[500:]


def lag(values, rows):
    return values[0] + lfilter([1 / rows], [1, 1 / rows - 1], values - values[0])


def table(random, step="1min", **columns):
    """In random units, and beside a signal that has nothing to do with the others."""
    frame = pd.DataFrame(columns).assign(other=lambda f: autoregression(random, 0.7, len(f)))
    frame = frame * 10.0 ** random.uniform(-3, 3, frame.shape[1]) + random.normal(0, 50)
    return (
        frame.set_axis(pd.date_range("2024-02-07", periods=len(frame), freq=step))
        if step
        else frame
    )


def check(frame, signals, fault=FAULT, train=TRAIN, **config):
    """Most of the fault is in alarm and led by one of ``signals``, and the rows before are not."""
    detector = cgad.Detector("fast", config).fit(frame[:train])
    result, rows = detector.score(frame[train:]), slice(fault.start - train, fault.stop - train)
    assert result.alarm.iloc[rows].mean() > 0.7
    assert result.alarm.iloc[: rows.start].mean() < 0.01
    assert result.signals.iloc[rows].mean().idxmax() in signals
    return detector


def lags(detector, source, target):
    return [link.lag for link in detector.graph.links if link[:2] == (source, target)]


def belt(seed):
    random = np.random.default_rng(seed)
    delay, x = int(random.integers(10, 350)), autoregression(random, random.uniform(0.8, 0.98))
    y = np.roll(x, delay) + 0.1 * random.normal(size=ROWS) + 0.6 * DURING
    return table(random, x=x, y=y), delay


@seeds
def test_a_dead_time_is_found_drawn_and_told(seed):
    frame, delay = belt(seed)
    detector = check(frame, "y")
    assert lags(detector, "x", "y") == [delay]
    assert not lags(detector, "y", "x")
    told = f"{delay} min" if delay < 120 else f"{delay / 60:.3g} h"
    assert f"y follows x {told} later." in detector.summary()


def test_a_forbidden_or_unlisted_parent_is_not_used():
    frame, _ = belt(0)
    rule = {"graph.forbidden": [{"source": "x", "target": "y"}]}
    for detector in (cgad.Detector("fast", rule), cgad.Detector("fast", graph=cgad.Graph(frame))):
        assert "follows" not in detector.fit(frame[:TRAIN]).summary()


@seeds
def test_a_slow_response_behind_a_delay(seed):
    random = np.random.default_rng(seed)
    constant, delay, x = random.uniform(20, 120), random.integers(30), autoregression(random, 0.97)
    y = lag(np.roll(x, delay), constant) + 0.03 * random.normal(size=ROWS) + 0.2 * DURING
    summary = check(table(random, x=x, y=y), "y").summary()
    assert float(summary.split("time constant ")[1].split()[0]) == pytest.approx(constant, rel=0.15)


@seeds
def test_a_tank_that_leaks(seed):
    random = np.random.default_rng(seed)
    inflow, outflow = (autoregression(random, random.uniform(0.5, 0.9)) for _ in range(2))
    net = inflow - outflow + 0.1 * random.normal(size=ROWS) - 0.2 * DURING
    check(table(random, inflow=inflow, outflow=outflow, level=net.cumsum()), ["level"])


@pytest.mark.parametrize("shape", [np.square, np.abs, lambda x: np.tanh(3 * x), np.cos])
def test_a_curve_even_with_no_linear_part(shape):
    random = np.random.default_rng(3)
    x = autoregression(random, 0.8)
    y = shape(np.roll(x, random.integers(3))) + 0.04 * random.normal(size=ROWS) + 0.25 * DURING
    detector = check(table(random, x=x, y=y), "xy")
    assert "y follows x along a curve" in detector.summary()


def test_outside_its_training_range_a_curve_gives_way_to_the_line():
    random = np.random.default_rng(0)
    x = np.r_[random.uniform(-1, 1, TRAIN), np.full(300, 1.4)]
    frame = pd.DataFrame({"x": x, "y": x + 0.2 * np.abs(x) + 0.02 * random.normal(size=len(x))})
    graph = cgad.Graph("xy", [("x", "y", 0)])
    config = {"scoring.views": ["parents"], "scoring.checks": ["spike", "shift"]}
    detector = cgad.Detector("fast", config, graph).fit(frame[:TRAIN])
    assert "along a curve" in detector.summary()
    assert detector.score(frame[TRAIN:]).signals["y"][20:].max() < detector.threshold


@seeds
def test_a_gain_that_depends_on_a_state(seed):
    random = np.random.default_rng(seed)
    gear, x = np.repeat(random.integers(3, size=ROWS // 50), 50), autoregression(random, 0.7)
    y = random.permutation([0.5, 1, 2])[gear] * x + 0.05 * random.normal(size=ROWS) + 0.3 * DURING
    frame = table(random, x=x, y=y).assign(gear=np.array(["slow", "fast", "crawl"])[gear])
    assert "gain that depends on gear" in check(frame, "xy").summary()


@seeds
def test_noise_that_grows_with_the_level_hides_no_fault_at_a_low_one(seed):
    random = np.random.default_rng(seed)
    x = np.repeat(random.choice([1, 2, 6, 12], ROWS // 100), 100) + 0.2 * autoregression(
        random, 0.5
    )
    x[FAULT] += 1 - x[FAULT].round()
    frame = table(random, x=x, y=x * (1 + 0.1 * random.normal(size=ROWS)) + 0.8 * DURING)
    assert "noise that depends on its level" in check(frame, "xy").summary()


@seeds
@pytest.mark.parametrize("timed", [True, False])
def test_a_job_is_normal_at_its_time_only(seed, timed):
    random = np.random.default_rng(seed)
    period = 288 if timed else random.uniform(60, 400)
    phase, at = (np.arange(ROWS) / period) % 1, random.uniform(0.1, 0.4)
    start = 6000 + int(np.argmin(np.abs(phase[6000:6400] - at - 0.4)))
    job = (np.abs(phase - at) < 0.02) | np.isin(np.arange(ROWS), range(start, start + 5))
    load = 0.3 * autoregression(random, 0.5) + np.sin(2 * np.pi * phase) + 5 * job
    if not timed:  # A new recording knows nothing of where training ended.
        load = 0.3 * autoregression(random, 0.5) + 3 * np.sin(2 * np.pi * phase)
        load[start : start + 5] -= 5 * np.sign(load[start])
    frame = table(random, "5min" if timed else None, load=load)
    summary = check(frame, ["load"], slice(start, start + 5), TRAIN - 77).summary()
    if timed:
        assert "load has a daily cycle" in summary
    else:
        assert float(summary.split("a cycle of ")[1].split()[0]) == pytest.approx(period, abs=1)


def test_a_cycle_seen_twice_is_not_used():
    random = np.random.default_rng(0)
    load = np.sin(np.arange(2880) * 2 * np.pi / 1440) + 0.1 * random.normal(size=2880)
    assert "cycle" not in cgad.Detector("fast").fit(table(random, load=load)).summary()


@seeds
def test_a_plain_plant_keeps_a_plain_model(seed):
    random = np.random.default_rng(seed)
    columns = {f"x{at}": autoregression(random, m) for at, m in enumerate((0, 0.5, 0.9, 0.99))}
    columns["y"] = np.roll(columns["x1"], 1) + random.normal(size=ROWS)
    summary = cgad.Detector("fast").fit(table(random, **columns)).summary()
    assert not any(word in summary for word in ("follows", "cycle", "noise that", "incidents"))


def test_every_term_streams_as_in_the_batch_and_a_gap_makes_no_alarm(tmp_path):
    random = np.random.default_rng(0)
    x, cycle = autoregression(random, 0.9), np.sin(np.arange(ROWS) * 2 * np.pi / 97.5)
    noise = 0.05 * random.normal(size=(4, ROWS))
    columns = dict(
        zip("abcd", np.add(noise, [np.roll(x, 60), lag(x, 30), np.cos(x), cycle]), strict=True)
    )
    frame = table(random, None, x=x, **columns)
    frame.iloc[TRAIN + 500 : TRAIN + 700, 0] = np.nan
    cgad.Detector("fast").fit(frame[:TRAIN]).save(tmp_path / "model")
    detector, new = cgad.Detector.load(tmp_path / "model"), frame[TRAIN : TRAIN + 1200]
    assert all(word in detector.summary() for word in ("later", "slowly", "curve", "cycle of"))
    whole, stream, scores = detector.score(new), detector.stream(), []
    for rows in np.split(np.arange(len(new)), [1, 2, 59, 61, 98, 400, 550, 551, 720]):
        scores.append(stream.update(new.iloc[rows]).score)
        stream.save(tmp_path / "state")
        stream = detector.stream(tmp_path / "state")
    np.testing.assert_allclose(pd.concat(scores), whole.score, rtol=1e-6)
    assert whole.alarm.mean() < 0.005


@seeds
def test_incidents_in_training_are_listed_and_found_unless_vouched_for(seed, tmp_path):
    random = np.random.default_rng(seed)
    x, starts = autoregression(random, 0.6, 4000), random.permutation(7)[:3] * 500 + 300
    y = x + 0.3 * random.normal(size=4000)
    for start in starts:
        y[start : start + 40] += random.uniform(1.5, 30)
    frame = table(random, None, x=x, y=y)
    detector = cgad.Detector("fast").fit(frame)
    listed = [int(line.split()[1]) for line in detector.summary().splitlines() if "seen in" in line]
    assert listed == pytest.approx(sorted(starts), abs=10)
    alarm = detector.score(frame).alarm
    assert all(alarm[start : start + 40].mean() > 0.8 for start in starts)
    assert alarm.mean() < 0.06
    (tmp_path / "periods.csv").write_text("start,end,kind\n0,4000,normal\n")
    vouched = cgad.Detector("fast", {"data.periods": str(tmp_path / "periods.csv")}).fit(frame)
    assert "incidents" not in vouched.summary()


@seeds
def test_a_slow_response_is_put_down_to_its_cause_and_not_to_a_sibling(seed):
    plant = simulate("plant", seed)
    told = cgad.Detector("fast").fit(plant.train).summary()
    causes = {link.source for link in plant.graph.links if link.target == "bearing_temp_C"}
    assert set(re.findall(r"bearing_temp_C follows (\w+) slowly", told)) == causes

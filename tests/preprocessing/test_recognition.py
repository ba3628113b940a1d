"""Each kind of signal is drawn with random units and sizes, and so is each thing that it is not."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cgad
from cgad.config import load_config
from cgad.core import notes
from cgad.preprocessing import Preparer


def kind(kit, values, **others):
    return kit.fit(kit.frame(x=values, **others))[0].signals.transforms[0]


def held(values, rows):
    return np.repeat(values[::rows], rows)[: len(values)]


PLAIN = {
    "noise": lambda k: k.noise(),
    "uniform": lambda k: k.rng.random(k.rows),
    "slow": lambda k: k.autoregression(0.999),
    "random walk": lambda k: k.noise().cumsum(),
    "sine": lambda k: np.sin(np.arange(k.rows) / k.rng.uniform(0.4, 200)) + 0.01 * k.noise(),
    "setpoint raised five times": lambda k: np.arange(k.rows) // (k.rows // 6 + 1) * 1.5,
    "switch": lambda k: (k.autoregression(0.9) > 0) * 100 + k.noise(),
    "switch with flat noise": lambda k: (k.autoregression(0.9) > 0) * 50 + k.rng.random(k.rows),
    "stops now and then": lambda k: (k.autoregression(0.99) < 1.9) * (1500 + k.noise()),
    "saturating valve": lambda k: np.clip(50 + 500 * k.autoregression(0.9), 0, 100),
    "squashed": lambda k: np.tanh(20 * k.autoregression(0.95)),
    "filled and dumped": lambda k: np.arange(k.rows) % 300 + 3 * k.noise(),
    "hourly job at its ceiling": lambda k: np.where(np.arange(k.rows) % 60, k.noise(), 100),
    "program of stages": lambda k: held(k.rng.integers(0, 4, k.rows), 20),
    "two spikes": lambda k: k.rng.gamma(2, size=k.rows) + 30 * (np.arange(k.rows) % 1400 == 1300),
    "flicker": lambda k: (
        32 + np.where(k.noise() > 0, 1 - abs(k.noise()) / 500, abs(k.noise()) / 500)
    ),
    "coarse": lambda k: k.autoregression(0.99).round(1),
}


@pytest.mark.parametrize("name", PLAIN)
def test_what_is_none_of_the_kinds_stays_as_it_is(drawn, name):
    frame = drawn.frame(x=PLAIN[name](drawn) * drawn.unit)
    (preparer, data), (_, plain) = drawn.fit(frame), drawn.fit(frame, recognise=False)
    assert preparer.signals.transforms == ("plain",)
    np.testing.assert_array_equal(data.values, plain.values)
    assert data.observed.all()


def test_a_counter_becomes_its_rate_over_restarts_and_gaps(drawn):
    rises = drawn.rng.poisson(10 ** drawn.rng.uniform(0.5, 4), drawn.rows) * drawn.unit
    total = rises.cumsum() + 1e6 * drawn.unit
    total[1000:] -= total[1000]
    total[2000:2004] = np.nan
    preparer, data = drawn.fit(drawn.frame(x=total))
    assert preparer.signals.transforms == ("counter",)
    assert np.flatnonzero(~data.observed).tolist() == [0, 1000, 2000, 2001, 2002, 2003]
    rises[2004] = rises[2000:2005].mean()
    rate, seen = preparer.signals.to_raw(data.values)[:, 0], data.observed[:, 0]
    np.testing.assert_allclose(rate[seen], rises[seen], atol=1e-4 * rises.mean())


def test_a_meter_that_ticks_rarely_and_one_that_runs_backwards(drawn):
    total = 500 + (drawn.rng.random(drawn.rows) < 0.01).cumsum() * 0.1
    preparer, _ = drawn.fit(drawn.frame(x=total))
    assert (preparer.signals.transforms, preparer.signals.kinds) == (("counter",), ("continuous",))
    rows = drawn.rows_of(preparer, drawn.frame(x=500 - 0.1 * np.arange(drawn.rows))[:50])
    assert rows.observed[1:].all() and (rows.values[1:] < -5).all()


@pytest.mark.parametrize("read_late", [True, False])
def test_jitter_in_the_timestamps_is_not_noise_in_the_rate(drawn, read_late):
    regular = 60.0 * np.arange(drawn.rows)
    stamped = regular + drawn.rng.uniform(-10, 10, drawn.rows)
    total = (stamped if read_late else regular) / 60 + 0.001 * drawn.noise().cumsum()
    frame = pd.DataFrame({"x": total * drawn.unit}, pd.to_datetime(1.7e9 + stamped, unit="s"))
    signals = drawn.fit(frame)[0].signals
    assert signals.scale[0] / signals.centre[0] == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize(("slope", "word"), [(0.0016, "counter"), (-0.25, "trend")])
def test_an_even_ramp_is_no_row_counter_and_its_rate_is_constant(kit, slope, word):
    frame = kit.frame(x=900 + slope * np.arange(kit.rows), row=np.arange(kit.rows))
    preparer, _ = kit.fit(frame[:1000])
    signals = preparer.signals
    assert (signals.names, signals.transforms, signals.kinds) == (("x",), (word,), ("constant",))
    assert not kit.rows_of(preparer, frame + 1e4).values.any()


def test_a_sawtooth_that_another_signal_follows_is_no_counter(drawn):
    ramp = np.arange(drawn.rows) % 173 * drawn.unit
    assert kind(drawn, ramp, y=drawn.noise()) == "counter"
    assert kind(drawn, ramp, y=ramp / ramp.std() + 0.1 * drawn.noise()) == "plain"


@pytest.mark.parametrize("walks", [True, False])
def test_a_trend_becomes_its_slope(drawn, walks):
    slope = drawn.rng.choice([-1, 1]) * drawn.rng.uniform(0.6, 1)
    scatter = drawn.noise().cumsum() if walks else 10 * drawn.noise()
    signals = drawn.fit(drawn.frame(x=(slope * np.arange(drawn.rows) + scatter) * drawn.unit))[
        0
    ].signals
    assert signals.transforms == ("trend",)
    assert signals.centre[0] / drawn.unit == pytest.approx(slope, abs=0.06)


@pytest.mark.parametrize(
    ("low", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi), (-np.pi, 2 * np.pi), (4, 16)]
)
def test_angles_are_cut_opposite_their_mean_and_share_a_scale(drawn, low, turn):
    wind = drawn.rng.uniform(0.03, 0.1) * drawn.autoregression(0.95) + drawn.rng.uniform(
        -0.02, 0.02
    )
    true = np.c_[wind + 0.01 * drawn.noise(), 0.5 * wind + 0.01 * drawn.noise()]
    frame = drawn.frame(x=low + true[:, 0] % 1 * turn, y=true[:, 1] % 1 * 360)
    preparer, data = drawn.fit(frame)
    signals = preparer.signals
    assert signals.transforms == ("angle", "angle")
    assert signals.period[0] == pytest.approx(signals.period[1])
    np.testing.assert_allclose(data.values / signals.period, true - true.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(signals.to_raw(data.values), frame, atol=1e-6)
    np.testing.assert_allclose(signals.to_raw(data.values[:, 1], 1), frame["y"], atol=1e-6)


def test_a_direction_that_goes_all_round_in_whole_degrees(drawn):
    assert kind(drawn, (10 * drawn.noise()).cumsum().round() % 360) == "angle"


def test_a_heavy_tail_is_logged_and_zero_stays_finite_and_far(drawn):
    logs = drawn.rng.uniform(0.8, 2) * drawn.autoregression(0.5)
    frame = drawn.frame(x=np.exp(logs) * drawn.unit)
    preparer, data = drawn.fit(frame)
    np.testing.assert_allclose(data.values[:, 0], (logs - logs.mean()) / logs.std(), atol=1e-9)
    np.testing.assert_allclose(preparer.signals.to_raw(data.values), frame)
    later = drawn.rows_of(preparer, frame[:2].assign(x=[0, -1])).values
    np.testing.assert_allclose(later, -10)


@pytest.mark.parametrize("count", [2, 5])
def test_states_are_ordered_by_their_effect_whatever_their_names(drawn, count):
    state = held(drawn.rng.integers(0, count, drawn.rows), 20)
    columns = {"other": drawn.noise(), "flow": (state + 0.2 * drawn.noise()) * drawn.unit}
    for _ in range(3):
        names = drawn.rng.permutation(list("vwxyz"))
        data = drawn.fit(drawn.frame(mode=names[state], **columns))[1]
        np.testing.assert_allclose(data.values[:, 0], (state - state.mean()) / state.std())


def test_states_alone_are_ordered_by_first_appearance(kit):
    state = np.arange(kit.rows) // 7 % 3
    values = kit.fit(kit.frame(mode=np.array(["z", "a", "m"])[state]))[1].values
    assert values[0] < values[7] < values[14]


@pytest.mark.parametrize("holds", [True, False])
def test_an_analyser_is_read_now_and_then(drawn, holds):
    rows, truth = int(drawn.rng.integers(3, 30)), drawn.autoregression(0.95)
    read, lab = np.arange(drawn.rows) % rows == 0, (truth + 0.05 * drawn.noise()) * drawn.unit
    frame = drawn.frame(x=held(lab, rows) if holds else np.where(read, lab, np.nan), feed=truth)
    preparer, data = drawn.fit(frame)
    assert preparer.signals.transforms == ("sparse", "plain")
    assert preparer.signals.interval.tolist() == [rows, 1]
    np.testing.assert_array_equal(data.observed[:, 0], read)
    stuck = drawn.rows_of(preparer, frame.assign(x=1.0)).observed[:, 0]
    assert stuck[2 * rows :].all() and stuck[1 : 2 * rows].all() != holds


def test_a_setpoint_that_changes_on_schedule_is_true_on_every_row(drawn):
    setpoint = held(drawn.noise(), int(drawn.rng.integers(5, 50)))
    assert kind(drawn, setpoint, y=np.roll(setpoint, 1) + 0.2 * drawn.noise()) == "plain"


@pytest.mark.parametrize("code", [-9999, 32767, 6553.5, 3.4e38, 12345.678])
def test_sentinels_are_gaps_that_are_reported(drawn, code):
    values = 20 + drawn.noise()
    bad = drawn.rng.random(drawn.rows) < drawn.rng.uniform(0.005, 0.045)
    frame = drawn.frame(x=np.where(bad, code, values))
    preparer, data = drawn.fit(frame)
    np.testing.assert_array_equal(data.observed[:, 0], ~bad)
    assert preparer.signals.scale[0] == pytest.approx(values[~bad].std())
    assert f"in {bad.sum()} training rows, from {frame.index[bad][0]}" in preparer.findings[0]
    with notes.collect() as said:
        np.testing.assert_array_equal(drawn.rows_of(preparer, frame).observed[:, 0], ~bad)
    assert "sentinel" in said[0]


def test_two_sentinels_in_blocks_do_not_hide_each_other(kit):
    values = 20 + kit.noise()
    values[100:130], values[500:520], values[900:905] = -9999, -999, 32767
    assert kit.fit(kit.frame(x=values))[0].transforms.each[0].sentinels == (-9999, -999, 32767)


def every_kind(kit):
    truth = kit.autoregression(0.9)
    return kit.frame(
        plain=truth,
        trend=(0.7 + kit.noise()).cumsum(),
        sparse=held(truth + 0.1 * kit.noise(), 7),
        sentinel=np.where(kit.rng.random(kit.rows) < 0.02, -9999, kit.noise()),
        counter=kit.rng.poisson(30, kit.rows).cumsum() % 40_000,
        angle=(30 * truth + 3 * kit.noise()) % 360,
        log=np.exp(kit.noise()),
        state=np.where(truth > 0, "on", "off"),
    )


def test_offsets_and_units_change_nothing(drawn):
    frame = every_kind(drawn)
    moved = frame.assign(
        **{name: (frame[name] + 273.15) * drawn.unit for name in frame.columns[:4]}
    )
    (one, data), (other, again) = drawn.fit(frame), drawn.fit(moved)
    assert one.signals.transforms == other.signals.transforms
    np.testing.assert_allclose(again.values, data.values, atol=1e-4)
    np.testing.assert_array_equal(again.observed, data.observed)


def test_any_chunks_with_restarts_give_the_training_values(drawn):
    frame = every_kind(drawn)
    frame = frame.mask(drawn.rng.random(frame.shape) < 0.01).drop(frame.index[40:43])
    preparer, data = drawn.fit(frame)
    words = ("plain", "trend", "sparse", "plain", "counter", "angle", "log", "state")
    assert preparer.signals.transforms == words
    loaded, state, parts = (
        Preparer.load(drawn.stored(preparer.state_dict()), preparer.timeline.config),
        {},
        [],
    )
    cuts = sorted({*range(50), *drawn.rng.integers(0, len(frame), 9), len(frame)})
    for start, end in pairwise(cuts):
        parts.append(drawn.rows_of(loaded, frame[start:end], state))
        state = drawn.stored(state)
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), data.values)
    np.testing.assert_array_equal(np.concatenate([part.observed for part in parts]), data.observed)
    np.testing.assert_array_equal(loaded.signals.period, preparer.signals.period)


def test_the_summary_says_what_was_recognised_and_the_report_is_written(kit, tmp_path):
    frame = every_kind(kit)
    cgad.Detector("fast").fit(frame).save(tmp_path / "model")
    detector = cgad.Detector.load(tmp_path / "model")
    for words in ("rate is watched: 'counter'", "Angles: 'angle'", "every 7 min", "reads -9999"):
        assert words in detector.summary()
    assert detector.score(frame[:300]).report(tmp_path / "report.html").exists()
    with pytest.raises(cgad.ConfigError, match="data.kinds is fixed"):
        cgad.Detector.load(tmp_path / "model", {"data.kinds.plain": "log"})


def test_given_kinds_overrule_recognition_and_need_none(kit):
    frame = every_kind(kit).assign(gear=np.arange(kit.rows) // 9 % 3, north=20 + kit.noise())
    given = {"counter": "plain", "gear": "state", "north": "angle", "plain": "trend"}
    for recognise in (True, False):
        preparer, _ = kit.fit(frame, kinds=given, recognise=recognise)
        words = dict(zip(preparer.signals.names, preparer.signals.transforms, strict=True))
        assert given.items() <= words.items()
        assert words["log"] == ("log" if recognise else "plain")
    turned = kit.rows_of(preparer, frame.assign(north=frame["north"] - 360)).values
    np.testing.assert_allclose(turned, kit.rows_of(preparer, frame).values, atol=1e-9)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"nothing": "log"}, "no signal 'nothing'.*data.kinds"),
        ({"plain": "log"}, "zero or less"),
        ({"state": "counter"}, "holds text"),
        ({"plain": "state"}, "signal of states may have"),
    ],
)
def test_a_kind_that_cannot_be_is_refused(kit, kinds, message):
    with pytest.raises(cgad.DataError, match=message):
        kit.fit(every_kind(kit), kinds=kinds)


def test_names_with_dots_in_keys():
    first = {"data.kinds.a": "log", "data.kinds.a.1": "angle", "data.kinds.kind": "state"}
    second = {"data": {"kinds": {"net.rx.bytes": "counter", "kind": "plain"}}}
    expected = {"a": "log", "a.1": "angle", "kind": "plain", "net.rx.bytes": "counter"}
    assert load_config("fast", first, second).data.kinds == expected
    with pytest.raises(cgad.ConfigError, match="'a' cannot be 'rate'; choose from plain"):
        load_config("fast", {"data.kinds.a": "rate"})

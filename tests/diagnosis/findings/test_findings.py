import pickle

import numpy as np
import pandas as pd
import pytest

import cgad
from tests.plants import FAULT, faulty, plant, timed


@pytest.fixture(scope="module")
def detector(fast_model):
    return cgad.Detector.load(fast_model)


def worst(result):
    return max(result.events, key=lambda event: event.severity)


def planted(kind, seed):
    """A fault in flow, whose own noise is 2.5 and whose parent is feed."""
    new, rows = timed(plant(400, seed)), slice(150, 250)
    flow, feed = new["flow"].to_numpy().copy(), new["feed"].shift().to_numpy()
    flow[rows] = {
        "offset": flow[rows] - 20,
        "drift": flow[rows] + np.linspace(0, 35, 100),
        "spike": flow[rows] + 50 * (np.arange(100) == 0),
        "noise": flow[rows] + np.random.default_rng(seed + 9).normal(0, 14, 100),
        "stuck": flow[150],
        "missing": np.nan,
        "link": flow[rows] - 4.5 * (feed[rows] - 20),
    }[kind]
    return new.assign(flow=flow)


@pytest.mark.parametrize("kind", ["offset", "drift", "spike", "noise", "stuck", "missing", "link"])
def test_a_planted_fault_is_told_by_explain_and_by_its_event(detector, kind):
    for seed in (1, 2, 3):
        new = planted(kind, seed)
        tables = [detector.explain(new, 150, 250).findings]
        tables += [] if kind == "missing" else [worst(detector.score(new)).findings]
        for findings in tables:
            assert list(findings.columns[:4]) == ["signal", "kind", "observed", "expected"]
            first = findings.iloc[0]
            assert (first["signal"], first["kind"]) == ("flow", kind)
            assert abs(first["since"] - new.index[150]) <= pd.Timedelta(minutes=15)


def test_an_offset_is_told_in_its_unit_with_its_parent_and_its_time(detector):
    new = planted("offset", 1)
    first = worst(detector.score(new)).findings.iloc[0]
    assert first["observed"] == pytest.approx(new["flow"][150:250].mean())
    assert first["observed"] - first["expected"] == pytest.approx(-20, rel=0.05)
    assert first["text"].startswith(f"flow reads {first['observed']:.1f}, ")
    assert first["text"].endswith("below what feed explains, since 2024-03-01 02:30")


def test_noise_is_told_as_a_scatter(detector):
    first = detector.explain(planted("noise", 1), 150, 250).findings.iloc[0]
    assert (first["observed"], first["expected"]) == pytest.approx((14.2, 2.5), rel=0.2)


def test_the_child_of_a_failed_sensor_is_not_told_to_be_far_off(detector):
    new = timed(plant(300, 1))
    new.iloc[FAULT, 1] += 8000
    findings = worst(detector.score(new)).findings
    assert findings["signal"].tolist() == ["flow"]
    assert findings["expected"][0] == pytest.approx(50, abs=5)


def test_normal_rows_seldom_have_a_finding(detector):
    found = [len(detector.explain(plant(200, seed), 100).findings) for seed in range(10, 30)]
    assert np.count_nonzero(found) <= 3


def test_a_preset_without_mechanisms_has_findings_too():
    detector = cgad.Detector("mahalanobis").fit(plant(800, 0))
    first = detector.explain(faulty(), FAULT.start, FAULT.stop).findings.iloc[0]
    assert (first["signal"], first["kind"], first["since"]) == ("flow", "offset", FAULT.start)
    size = 8 * plant(300, 1)["flow"].std()
    assert first["observed"] - first["expected"] == pytest.approx(size, rel=0.2)


def with_settings(frame):
    return frame.assign(limit=80.0, valve=np.where(frame["heat"] > 70, "OPEN", "SHUT"))


@pytest.mark.parametrize(
    ("signal", "reading", "expected"), [("limit", 60.0, {80.0}), ("valve", "JAM", {"OPEN", "SHUT"})]
)
def test_settings_and_states_are_told_as_they_were_read(signal, reading, expected, tmp_path):
    zoned = [with_settings(timed(plant(n, n)).tz_localize("Asia/Tokyo")) for n in (800, 200)]
    detector, new = cgad.Detector("fast").fit(zoned[0]), zoned[1]
    new.iloc[100:130, new.columns.get_loc(signal)] = reading
    whole = worst(detector.score(new)).findings
    first = whole.iloc[0]
    assert (first["signal"], first["observed"], first["since"]) == (signal, reading, new.index[100])
    assert first["expected"] in expected and "01:40" in first["text"]

    stream, events = detector.stream(), []
    for rows in np.split(np.arange(200), [99, 101, 102, 120, 135]):
        events += stream.update(new.iloc[rows]).events
        stream.save(tmp_path / "state")
        stream = detector.stream(tmp_path / "state")
    closed = max((e for e in events if not e.ongoing), key=lambda event: event.severity)
    assert closed.findings["text"].tolist() == whole["text"].tolist()


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_few_rows_are_enough(detector, rows):
    findings = detector.explain(faulty()[150 : 150 + rows]).findings
    assert findings["signal"][0] == "flow" and findings["observed"][0] > findings["expected"][0]


def test_an_event_can_be_pickled_without_the_rows_of_its_table(detector):
    event = worst(detector.score(pd.concat([faulty(), plant(20_000, 2)], ignore_index=True)))
    stored = pickle.dumps(event)
    assert len(stored) < 100_000
    pd.testing.assert_frame_equal(pickle.loads(stored).findings, event.findings)


def recognised(rows, seed):
    random = np.random.default_rng(seed)
    columns = {
        "errors": random.poisson(20, rows).cumsum(),
        "heading": random.normal(350, 8, rows) % 360,
        "latency": 40 * random.lognormal(0, 1, rows),
    }
    return timed(pd.DataFrame(columns, dtype=float))


def test_a_counter_an_angle_and_a_skewed_signal_are_told_in_their_own_terms():
    kinds = {"errors": "counter", "heading": "angle", "latency": "log"}
    detector, new = cgad.Detector("fast", {"data.kinds": kinds}).fit(recognised(2000, 0)), {}
    normal, during = recognised(300, 1), np.arange(300) >= 200
    new["errors"] = normal["errors"] + 60 * during.cumsum()
    new["heading"] = (normal["heading"] + 70 * during) % 360
    new["latency"] = normal["latency"] + 2000 * during
    for name, observed, expected in (
        ("errors", 80, 20),
        ("heading", 60, 350),
        ("latency", 2066, 50),
    ):
        first = detector.explain(normal.assign(**{name: new[name]}), 200).findings.iloc[0]
        assert (first["signal"], first["kind"]) == (name, "offset")
        assert first["observed"] == pytest.approx(observed, rel=0.05)
        assert first["expected"] == pytest.approx(expected, abs=0.02 * observed + 2)
        assert (" per 1 min" in first["text"]) == (name == "errors") and "above" in first["text"]


@pytest.mark.parametrize("reading", [0.0, 8000.0, -3.4e38, 1e300])
def test_a_wild_reading_is_told_as_it_is_and_sets_the_severity(detector, reading):
    new = timed(plant(300, 1))
    new.iloc[FAULT, 3] = reading
    event = worst(detector.score(new))
    first = event.findings.iloc[0]
    assert (first["signal"], first["kind"]) == ("heat", "stuck")
    assert first["observed"] == pytest.approx(reading, rel=1e-9, abs=0)
    assert first["expected"] == pytest.approx(70, abs=3)
    own_deviations = min(abs(reading - 70) / 3.5, 1e5)
    assert event.severity > own_deviations / 2


def test_an_old_offset_is_told_until_a_new_fault_comes_on_top(detector):
    old = timed(plant(400, 1))
    old["flow"] += 30
    first = detector.explain(old, 150, 250).findings.iloc[0]
    assert first["observed"] - first["expected"] == pytest.approx(30, rel=0.05)
    assert first["kind"] == "offset" and first["text"].endswith("or earlier")
    new = planted("drift", 1)
    first = detector.explain(new.assign(flow=new["flow"] + 30), 150, 250).findings.iloc[0]
    assert first["kind"] == "drift" and "an earlier shift of +" in first["text"]


def test_an_offset_keeps_its_size_while_a_parent_has_a_gap():
    random = np.random.default_rng(0)
    feed, slow = random.normal(size=(2, 3400))
    slow = pd.Series(slow).ewm(alpha=0.02).mean().to_numpy()
    flow = 5 * feed + 10 * slow + 0.2 * random.normal(size=3400)
    rows = pd.DataFrame({"feed": feed, "slow": slow, "flow": flow})[200:].reset_index(drop=True)
    graph = cgad.Graph(rows.columns, [("feed", "flow"), ("slow", "flow")])
    detector, new = cgad.Detector("fast", graph=graph).fit(rows[:3000]), rows[3000:].copy()
    new["slow"] = np.nan
    new.iloc[100:, 2] += 30
    found = detector.explain(new, 100).findings.set_index("signal").loc["flow"]
    assert found["observed"] - found["expected"] == pytest.approx(30, rel=0.1)


def test_an_offset_beside_a_slope_that_is_slightly_off_is_an_offset(detector):
    new = planted("offset", 1)
    new["flow"] += (new["feed"].shift() - 20).fillna(0) * 1.5 - 30 * (new.index >= new.index[150])
    assert detector.explain(new, 150, 250).findings["kind"][0] == "offset"


def test_a_fault_that_turns_worse_is_told_with_its_beginning(detector):
    new = timed(plant(400, 1))
    new.iloc[150:250, 1] -= 40
    new.iloc[250:290, 1] += 900
    text = worst(detector.score(new)).findings["text"][0]
    worse, before = text.split("; before that it read ")
    assert worse.endswith("above what feed explains, since 2024-03-01 04:10")
    assert before.endswith("below what feed explains, since 2024-03-01 02:30")

"""What the default's scoring promises about its alarms, through `fast`, which shares it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cgad

FAULT = slice(200, 500)
NAMES = list("abcdefgh")


def simulate(rows, seed, memory=0.8, link=1.0, noise=1.0, tails=None):
    """Two chains, a -> b -> c -> d and e -> f -> g, and h by itself. Faults act on b."""
    random = np.random.default_rng(seed)
    shape = (8, rows + 200)
    drive = random.standard_t(tails, shape) if tails else random.normal(size=shape)
    during = np.zeros(rows + 200, dtype=bool)
    during[200:][FAULT] = True
    drive[1, during] *= noise
    x = np.zeros(shape)
    for at in range(8):
        if at not in (0, 4, 7):
            weight = np.where(during & (at == 1), link, 1.0)
            drive[at] += 1.5 * weight * np.roll(x[at - 1], at % 2)
        x[at] = lfilter([1], [1, -memory], drive[at])
        x[at] *= np.sqrt(1 - memory**2) / (1 if at in (0, 4, 7) else 3)
    return pd.DataFrame(x.T[200:], columns=NAMES)


def train(normal, **config):
    return cgad.Detector("fast", config).fit(normal)


def shifted(signal, size, rows=900, during=FAULT):
    new = simulate(rows, 1)
    new.iloc[during, NAMES.index(signal)] += size * NORMAL[signal].std()
    return new


def stuck(signal):
    new = simulate(900, 1)
    new.iloc[FAULT, NAMES.index(signal)] = 0.1
    return new


def gappy(frame, seed):
    return frame.mask(np.random.default_rng(seed).random(frame.shape) < 0.1)


NORMAL = simulate(3000, 0)


@pytest.fixture(scope="module")
def detector():
    return train(NORMAL)


@pytest.mark.parametrize("risk", [1e-2, 1e-3])
@pytest.mark.parametrize(
    ("rows", "memory", "tails"),
    [(500, 0.8, None), (5000, 0.5, None), (5000, 0.95, None), (5000, 0.8, 4)],
)
def test_stationary_data_is_in_alarm_on_at_most_twice_the_risk(rows, memory, tails, risk):
    shares = [
        train(simulate(rows, seed, memory, tails=tails), threshold={"risk": risk})
        .score(simulate(20_000, 100 + seed, memory, tails=tails))
        .alarm.mean()
        for seed in range(3)
    ]
    assert np.mean(shares) <= 2 * risk


@pytest.mark.parametrize(
    ("new", "signals", "delay"),
    [
        pytest.param(shifted("a", 4), "ab", 10, id="shift of a root"),
        pytest.param(shifted("c", -4), "cd", 10, id="shift of a child"),
        pytest.param(shifted("h", 1e9), "h", 0, id="huge"),
        pytest.param(stuck("h"), "h", 15, id="stuck"),
        pytest.param(simulate(900, 1, link=-1), "b", 25, id="link"),
        pytest.param(simulate(900, 1, noise=3), "b", 25, id="noise"),
    ],
)
def test_a_fault_alarms_promptly_holds_and_clears(detector, new, signals, delay):
    result = detector.score(new)
    alarm = result.alarm.to_numpy()
    assert not alarm[: FAULT.start].any()
    assert alarm[FAULT][: delay + 1].any()
    assert alarm[FAULT].mean() > 0.75
    assert not alarm[FAULT.stop + 30 :].any()
    assert result.signals[FAULT].mean().idxmax() in signals


@pytest.mark.parametrize("rows", [500, 3000])
def test_one_far_row_is_an_alarm_on_that_row(rows):
    alarm = train(NORMAL[:rows]).score(shifted("h", 8, during=200)).alarm
    assert alarm[200]
    assert not alarm[220:].any()


def test_a_slow_drift_alarms_before_four_deviations(detector):
    alarm = detector.score(shifted("h", np.linspace(0, 6, 3000), 3000, slice(None))).alarm
    assert alarm[2000:].mean() > 0.95


def test_a_steady_signal_holds_its_alarm_and_a_drifting_one_lets_go():
    def with_drift(frame, seed):
        steps = np.random.default_rng(seed).normal(size=(2, len(frame)))
        return frame.assign(drift=0.05 * steps[0].cumsum() + steps[1])

    detector = train(with_drift(NORMAL, 0))
    assert [
        line for line in detector.summary().splitlines() if "fades" in line and "'drift'" in line
    ]
    new = simulate(6000, 1).assign(drift=np.random.default_rng(1).normal(size=6000))
    assert detector.score(new.assign(h=new["h"] + 5)).alarm[20:].mean() > 0.99
    result = detector.score(new.assign(drift=new["drift"] + 50))
    assert result.alarm[10:100].all()
    assert result.alarm[4000:].mean() < 0.02
    assert result.events[0].ended_by == "adaptation"
    level = 50 - with_drift(NORMAL, 0)["drift"].mean()
    assert result.absorbed["drift"][4000:].median() == pytest.approx(level, rel=0.2)
    far = detector.score(new.assign(drift=new["drift"] + 80 * (new.index >= 100)))
    assert far.alarm[100:].all()


def test_the_rows_score_is_the_four_norm_of_the_signals(detector):
    result = detector.score(shifted("a", 4))
    np.testing.assert_allclose(np.linalg.norm(result.signals, 4, axis=1), result.score)


def test_the_start_of_a_run_is_no_worse_than_the_rest(detector):
    new = simulate(6000, 2, memory=0.8)
    starts = [detector.score(new[at : at + 5]).score for at in range(0, 6000, 60)]
    assert np.max(starts) < detector.score(new).threshold


@pytest.mark.parametrize("gaps_in_training", [False, True])
def test_gaps_and_a_dead_parent_raise_no_alarm_and_hide_no_fault(detector, gaps_in_training):
    detector = train(gappy(NORMAL, 0)) if gaps_in_training else detector
    new = gappy(shifted("c", 4, 5000), 1)
    new.loc[1000:, "e"] = np.nan
    alarm = detector.score(new).alarm
    assert alarm[FAULT].mean() > 0.9
    assert alarm[FAULT.stop + 30 :].mean() <= 2e-3


@pytest.mark.parametrize("size", [15, 1e6])
def test_a_few_outlying_training_rows_do_not_blind_it(size):
    normal = NORMAL.copy()
    normal.iloc[[100, 370, 910, 1240, 1790, 2050, 2600, 2830]] += size * NORMAL.std()
    alarm = train(normal).score(shifted("h", 4)).alarm
    assert alarm[FAULT].mean() > 0.9
    assert not alarm[: FAULT.start].any()


def test_a_coarser_export_of_an_exact_relation_raises_no_alarm():
    def export(seed):
        flow = simulate(3000, seed)["a"]
        return pd.DataFrame({"flow": flow, "pressure": 3 + 0.007 * flow})

    assert train(export(0)).score(export(1).round(2)).alarm.mean() <= 2e-3


def test_a_switch_that_contradicts_its_parent_raises_an_alarm():
    normal, new = (frame.assign(on=(frame["a"] > 0) * 1) for frame in (NORMAL, simulate(9000, 1)))
    new.loc[8700:, "on"] = 1 - new["on"]
    alarm = train(normal).score(new).alarm
    assert alarm[:8700].mean() <= 2e-3
    assert alarm[8700:].mean() > 0.8


def test_mostly_empty_training_rows_raise_no_alarm_on_complete_ones():
    sparse = NORMAL.mask(np.random.default_rng(0).random(NORMAL.shape) < 0.7)
    assert train(sparse).score(simulate(3000, 1)).alarm.mean() <= 2e-3


def test_many_short_runs_train():
    runs = [NORMAL[at : at + 6] for at in range(0, 3000, 6)]
    alarm = train(runs).score(shifted("c", 4)).alarm
    assert alarm[FAULT].mean() > 0.9
    assert alarm[: FAULT.start].mean() < 0.05


def test_the_threshold_falls_as_the_risk_grows():
    detector = train(NORMAL)
    thresholds = []
    for risk in (1e-9, 1e-5, 1e-3, 1e-2, 0.1, 0.6):
        detector.calibrate(risk=risk)
        thresholds.append(detector.score(NORMAL[:5]).threshold)
    assert (np.diff(thresholds) < 0).all()


def test_calibrating_accepts_a_new_normal():
    def moved(seed):
        frame = simulate(1500, seed)
        return frame.assign(c=frame["c"] + 4 * NORMAL["c"].std(), mode=2.0)

    detector = train(NORMAL.assign(mode=1.0))
    assert detector.score(moved(1)).alarm.mean() > 0.9
    detector.calibrate(moved(2))
    assert not detector.score(moved(1)).alarm[5:].any()


def test_training_says_what_to_expect():
    white = np.random.default_rng(5).normal(size=len(NORMAL))
    trend = np.linspace(0, 10, len(NORMAL)) + white[::-1]
    advice = train(NORMAL.assign(flat=1.0, white=white, trend=trend)).summary()
    assert "of 3,000 held-out normal rows are in alarm" in advice
    assert "any move is an alarm: 'flat'." in advice
    assert "shows late: 'trend'." in advice
    assert "will show: 'white'." in advice


def test_a_model_without_residuals_is_refused():
    with pytest.raises(cgad.ConfigError, match="scoring.kind"):
        train(NORMAL, model={"kind": "ggm"}, scoring={"kind": "multiscale"})


def test_tennessee_eastman_fault_four(shared_data):
    normal, new = (np.loadtxt(shared_data / "tep" / name) for name in ("d00.dat", "d04_te.dat"))
    alarm = cgad.Detector().fit(normal.T).score(new).alarm
    assert alarm[160:].mean() >= 0.95
    assert alarm[:160].mean() <= 0.05


def test_a_signal_that_is_often_far_out_does_not_raise_the_bar_for_the_others(detector):
    def spiky(frame, seed):
        return frame.assign(spiky=np.random.default_rng(seed).standard_cauchy(len(frame)))

    beside = train(spiky(NORMAL, 0))
    assert beside.threshold < 1.15 * detector.threshold
    assert beside.score(spiky(shifted("c", 4), 1)).alarm[FAULT].mean() > 0.9


def test_an_offset_to_every_signal_changes_no_alarm(detector):
    new = shifted("c", 1.5)
    assert train(NORMAL + 273.15).score(new + 273.15).alarm.equals(detector.score(new).alarm)


def test_a_row_with_nothing_in_it_has_no_score(detector):
    new = simulate(100, 1)
    new.iloc[40:50] = np.nan
    assert np.flatnonzero(detector.score(new).score.isna()).tolist() == list(range(40, 50))


def wandering(count, rows, seed):
    random = np.random.default_rng(seed)
    slow = lfilter([0.045], [1, -0.999], random.normal(size=(rows, count)), axis=0)
    return pd.DataFrame(slow + 0.3 * random.normal(size=slow.shape)).add_prefix("w")


def test_lasting_alarms_fade_sooner_among_many_unsteady_signals_and_say_so():
    def event(count):
        table = wandering(30, 6000, 0).iloc[:, :count]
        table.iloc[4100:, 0] += 10
        result = train(table[:4000], **{"discovery.kind": "none"}).score(table[4000:])
        return next(event for event in result.events if event.start <= 100 < event.end)

    few, many = event(3), event(30)
    assert many.end - many.start < 0.7 * (few.end - few.start)
    assert many.ended_by == "adaptation"


@pytest.mark.parametrize(("scatter", "fades"), [(0, True), (1, False)])
def test_a_new_slope_fades_only_in_a_line_that_was_interpolated(scatter, fades):
    rise = 0.37 + scatter * 0.3 * np.random.default_rng(0).normal(size=5000)
    rise[3200:] -= 1.5
    table = simulate(5000, 2).assign(line=(1e5 - np.cumsum(rise)).round())
    result = train(table[:3000]).score(table[3000:])
    assert result.alarm.iloc[200:260].any()
    assert (result.alarm.iloc[1500:].mean() < 0.1) == fades
    assert ("line" in result.absorbed.iloc[-1].loc[lambda row: row != 0]) == fades


def test_a_lone_signal_with_a_heavy_tail_is_not_weighed_down():
    random = np.random.default_rng(0)
    bursts = np.repeat(random.random(200) < 0.08, 20)
    table = pd.DataFrame({"load": random.normal(size=4000) + 5 * bursts})
    detector = train(table)
    new = pd.DataFrame({"load": random.normal(size=400) + 11 * (np.arange(400) >= 300)})
    assert detector.score(new).alarm.iloc[310:].mean() > 0.9
    assert "need more to raise an alarm" not in detector.summary()


@pytest.mark.parametrize("seed", range(3))
def test_a_step_in_a_wandering_signal_never_ends_as_a_recovery_but_a_pulse_does(seed):
    table = wandering(3, 9000, seed)
    detector = train(table[:4000], **{"discovery.kind": "none"})
    step, pulse = table[4000:].copy(), table[4000:].copy()
    step.iloc[100:, 0] += 6
    pulse.iloc[100:103, 0] += 6
    event = detector.score(step).events[0]
    assert event.ended_by == "adaptation"
    assert event.absorbed["w0"] == pytest.approx(6, rel=0.5)
    assert detector.score(pulse).events[0].ended_by == "recovery"


@pytest.mark.parametrize("seed", range(3))
def test_one_excursion_in_a_short_training_leaves_the_threshold_within_reach(seed):
    random = np.random.default_rng(seed)
    normal, new = (pd.DataFrame({"wait": random.normal(size=260)}) for _ in range(2))
    normal.loc[60:79, "wait"] += np.linspace(0, 4, 20) ** 2
    new.loc[100:139, "wait"] += 2.5 * normal["wait"].max()
    detector = train(normal, **{"model.incidents": 0})
    alarm = detector.score(new).alarm
    assert alarm[100:140].mean() > 0.5 and not alarm[:100].any()
    assert "too few held-out peaks" in detector.summary()

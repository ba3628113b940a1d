from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io import load_table
from cgad.io.table import Table
from cgad.preprocessing import Preparer

ROWS = 200


def numeric():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "smooth": random.normal(5, 2, ROWS),
            "stepped": random.integers(0, 9, ROWS) * 0.5,
            "flat": np.where(np.arange(ROWS) % 70 == 9, random.uniform(4, 5, ROWS), 3.0),
            "binary": random.integers(0, 2, ROWS),
            "constant": 0.1,
            "empty": np.nan,
            "gappy": np.where(random.random(ROWS) < 0.3, np.nan, random.normal(size=ROWS)),
        }
    )


def mixed():
    random = np.random.default_rng(1)
    frame = numeric().assign(
        mode=pd.Categorical(random.choice(["AUTO", "hand", "Off", "Bad"], ROWS)),
        valve="OPEN",
        on=random.random(ROWS) < 0.5,
        written=[f"{value:.2f}".replace(".", ",") for value in random.normal(size=ROWS)],
        counts=pd.array([None, *random.integers(0, 50, ROWS - 1)], dtype="Int64"),
        wait=pd.to_timedelta(random.integers(0, 50, ROWS), unit="s"),
        when=pd.date_range("2024", periods=ROWS, freq="min"),
    )
    return frame.rename(columns={"smooth": 7})


def fit(*frames, **options):
    return Preparer.fit(list(frames), DataConfig(**options))


def run_starts(preparer, frame, state):
    config = preparer.timeline.config
    table = Table.of(load_table(frame, config), config, preparer.schema, state)
    return preparer.timeline.mark_runs(table, state).starts


def transform(preparer, frame, state):
    config = preparer.timeline.config
    table = Table.of(load_table(frame, config), config, preparer.schema, {})
    return preparer.transform(table, state)[:2]


def test_kinds_and_scales():
    frame = numeric()
    signals = fit(frame)[0].signals
    assert signals.kinds == (*["continuous"] * 3, "binary", "constant", "empty", "continuous")
    moving = frame.loc[:, signals.varying]
    np.testing.assert_allclose(signals.centre[signals.varying], moving.mean())
    np.testing.assert_allclose(signals.scale[signals.varying], moving.std(ddof=0))
    assert signals.resolution[1] * signals.scale[1] == pytest.approx(0.5)


def test_any_dtypes_and_names():
    frame = mixed()
    preparer, data = fit(frame)
    assert preparer.signals.names == tuple(map(str, frame.columns[:-1]))
    assert preparer.signals.kinds[7:10] == ("state", "constant", "binary")
    written = frame["written"].str.replace(",", ".").astype(float)
    np.testing.assert_array_equal(preparer.raw(frame)[:, 10], written)
    np.testing.assert_array_equal(data.observed[:, 7], frame["mode"] != "Bad")
    assert fit(numeric().iloc[:, :2].set_axis(["a", "a"], axis=1))[0].signals.names == ("a", "a.1")


@pytest.mark.parametrize("factor", [1e12, 1e-9, 1 / 3, 1e-200, 1e200])
def test_a_change_of_unit_changes_nothing(factor):
    (_, plain), (_, scaled) = fit(numeric()), fit(numeric() * factor)
    assert scaled.signals.kinds == plain.signals.kinds
    np.testing.assert_allclose(scaled.values, plain.values, atol=1e-9)
    np.testing.assert_allclose(scaled.signals.resolution, plain.signals.resolution, atol=1e-9)


def test_noise_on_a_level_of_1e12_is_still_a_signal():
    frame = numeric()[["smooth"]]
    np.testing.assert_allclose(fit(frame + 1e12)[1].values, fit(frame)[1].values, atol=1e-3)


def test_outliers_and_infinities():
    frame = numeric()
    frame.loc[[3, 4, 5, 6, 7], "smooth"] = [1.7e308, -1.7e308, -9999, np.inf, -np.inf]
    with notes.collect() as said:
        preparer, data = fit(frame)
    assert preparer.signals.scale[0] == pytest.approx(numeric()["smooth"].std(), rel=0.05)
    assert np.abs(data.values).max() == 1e6
    assert data.observed[3:8, 0].tolist() == [True, True, True, False, False]
    assert any("Infinite" in remark and "smooth" in remark for remark in said)


def test_gaps_hold_the_last_value_within_a_run():
    frame = numeric()[["gappy"]]
    second = pd.concat([frame[:1] * np.nan, frame], ignore_index=True)
    preparer, data = fit(frame, second)
    held = pd.concat([frame.ffill(), second.ffill()])
    expected = ((held - preparer.signals.centre) / preparer.signals.scale).fillna(0)
    np.testing.assert_allclose(data.values, expected)
    assert data.bounds.tolist() == [0, ROWS, 2 * ROWS + 1]


@given(st.sets(st.integers(0, 30), max_size=20))
def test_any_chunks_and_a_reloaded_preparer_give_the_training_values(cuts):
    frame = mixed()
    preparer, data = fit(frame)
    preparer, state = Preparer.load(preparer.state_dict(), DataConfig()), {}
    pieces = [frame.iloc[a:b, ::-1] for a, b in pairwise([0, *sorted(cuts), ROWS])]
    values, observed = zip(*(transform(preparer, piece, state) for piece in pieces), strict=True)
    np.testing.assert_array_equal(np.concatenate(values), data.values)
    np.testing.assert_array_equal(np.concatenate(observed), data.observed)


def test_new_states_and_constants_that_move():
    preparer, _ = fit(mixed())
    new = mixed()[:3].assign(
        mode=[" auto", "AUTO", "TRIP"],
        valve=["open", "SHUT", None],
        constant=[0.1, 9, -9],
        empty=4.0,
    )
    with notes.collect() as said:
        values, observed = transform(preparer, new, {})
    assert values[0, 7] == values[1, 7] < 3 < 50 < values[2, 7]
    assert np.abs(values[:, 8]).tolist() == [0, 1, 1]
    assert values[:, 4].tolist() == [0, 1, -1]
    assert not values[:, 5].any() and not observed[:, 5].any()
    assert any("'mode'" in remark and "'TRIP'" in remark for remark in said)


def test_missing_extra_and_respelled_columns():
    preparer, data = fit(numeric())
    new = numeric().rename(columns={"smooth": " SMOOTH"}).assign(more=1).drop(columns="empty")
    with notes.collect() as said:
        np.testing.assert_array_equal(transform(preparer, new, {})[0], data.values)
    assert "'more'" in said[0]
    new = new.drop(columns=["flat", "binary"])
    with pytest.raises(DataError, match="missing: 'flat', 'binary'.*data.missing=gap"):
        transform(preparer, new, {})
    lenient = Preparer.load(preparer.state_dict(), DataConfig(missing="gap"))
    assert not transform(lenient, new, {})[1][:, 2:4].any()


def test_an_exact_name_comes_first():
    frame = numeric().iloc[:, :2].set_axis(["a", "A"], axis=1)
    preparer, data = fit(frame)
    np.testing.assert_array_equal(transform(preparer, frame[["A", "a"]], {})[0], data.values)
    with pytest.raises(DataError, match="missing: 'A'"):
        transform(preparer, frame[["a"]], {})


def test_labels_counters_and_free_text_are_not_signals():
    frame = numeric()[["smooth"]].assign(
        ATT_FLAG=0, is_anomaly=np.arange(ROWS) > 190, cycle=np.arange(ROWS) % 100,
        remark=[f"note {at}x" for at in range(ROWS)], mine=1, other=2,
    )  # fmt: skip
    with notes.collect() as said:
        assert fit(frame, label="mine", ignore="other")[0].signals.names == ("smooth",)
    assert all(repr(name) in " ".join(said) for name in frame.columns[1:5])
    assert fit(frame, signals=["cycle"])[0].signals.names == ("cycle",)


def test_runs_come_from_the_run_column_and_from_pauses():
    minutes = np.arange(ROWS) + 500 * (np.arange(ROWS) >= 150)
    frame = (
        numeric().assign(batch=["a"] * 50 + ["b"] * 150).set_axis(pd.to_datetime(minutes, unit="m"))
    )
    preparer, data = fit(frame, run="batch")
    assert data.bounds.tolist() == [0, 50, 150, ROWS]
    state = {}
    assert [at for at in range(ROWS) if len(run_starts(preparer, frame[at : at + 1], state))] == [
        50,
        150,
    ]
    assert fit(frame, ignore="batch", max_gap="1d")[1].bounds.tolist() == [0, ROWS]


def test_training_rows_are_put_in_time_order():
    frame = mixed()
    messy = pd.concat([frame, frame[:9]]).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(fit(messy)[1].values, fit(frame)[1].values)


def test_another_sampling_rate_is_noted():
    preparer, _ = fit(mixed())
    with notes.collect() as said:
        run_starts(preparer, mixed(), {})
        assert not said
        run_starts(preparer, mixed()[::5], {})
    assert "5min apart" in said[0] and "data.resample=1min" in said[0]


def test_training_remembers_how_its_file_was_written(tmp_path):
    path = tmp_path / "a.csv"
    frame = numeric()[["smooth"]].set_axis(pd.date_range("2024-01-20", periods=ROWS, freq="h"))
    frame.to_csv(path, sep=";", decimal=",", date_format="%m/%d/%Y %H:%M")
    schema = Preparer.load(fit(path)[0].state_dict(), DataConfig()).schema
    path.write_text(";smooth\n02/03/2024 10:00;5,125\n")
    row = load_table(path, DataConfig(), schema).frame
    assert (row.index[0].month, row.iloc[0, 0]) == (2, 5.125)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (numeric()[:0], {}, "Too few rows"),
        (numeric()[["empty"]], {}, "no signal"),
        (numeric().T, {}, "transposed"),
        (numeric(), {"run": "batch"}, "no column 'batch'.*data.run"),
        (numeric().astype(complex), {}, "complex"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(DataError, match=message):
        fit(frame, **options)


def test_a_meter_that_climbs_steadily_is_a_signal():
    steps = np.where(np.arange(ROWS) % 70 == 69, 0.031, 0.0016)
    with notes.collect() as said:
        assert fit(pd.DataFrame({"meter": steps.cumsum()}))[0].signals.names == ("meter",)
    assert "climbs steadily" in said[0]


@pytest.mark.parametrize("recognise", [False, True])
def test_a_pressure_that_moves_steadily_is_no_row_counter(recognise):
    rows = np.arange(ROWS)
    signals = {
        "falls": np.round(1_302_262 - 0.97 * rows),
        "rises": np.round(1_302_262 + 0.97 * rows),
        "by one": 1_302_262 - rows,
        "in fractions": 80 - 0.25 * rows,
    }
    frame = pd.DataFrame(signals).assign(left=ROWS - rows, cycle=rows % 100, after=5000 + rows)
    assert fit(frame, recognise=recognise)[0].signals.names == tuple(signals)

"""Dates, zones, the order of rows, change logs and grids."""

import numpy as np
import pandas as pd
import pytest

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io import load_table, read_groups, read_table
from cgad.io.reader import ordered_table


@pytest.mark.parametrize(
    "format",
    [
        "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%d/%m/%y %H", "%m/%d/%Y %I:%M:%S %p",
        " %d/%m/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S,000", "%d-%b-%y %H:%M:%S", "%b %d, %Y %I:%M %p",
        "%A, %d %B %Y %H:%M", "%Y%m%d%H%M%S", "%Y%m%d_%H%M", "%y-%m-%d %H:%M", "%Y年%m月%d日 %H:%M",
    ],
)  # fmt: skip
def test_formats(format, plant, save, same):
    same(read_table(save(plant.to_csv(date_format=format))), plant)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epochs(unit, plant, save, same):
    counted = plant.set_axis(pd.Index(plant.index.as_unit(unit).asi8, name="time"))
    same(read_table(save(counted.to_csv())), plant)


def test_split_date_and_time(plant, save, tmp_path):
    split = plant.assign(
        Date=plant.index.strftime("%m/%d/%Y"), Time=plant.index.strftime("%I:%M %p")
    )
    split.assign(Date=plant.index.normalize(), Time=plant.index.time).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    for path in (save(split.to_csv(index=False)), tmp_path / "a.xlsx"):
        frame = read_table(path)
        assert frame.index.tolist() == plant.index.tolist()
        assert frame.columns.tolist() == plant.columns.tolist()


def test_times_under_other_names_and_in_other_columns(save):
    frame = read_table(save("Datum;Zeit;a\n13.01.2024;18.00.00;1\n13.01.2024;19.00.00;2\n"))
    assert frame.index[1] == pd.Timestamp("2024-01-13 19:00")
    frame = read_table(save("".join(f"{1_700_000_000 + at},1.5\n" for at in range(9))))
    assert frame.index[0] == pd.Timestamp("2023-11-14 22:13:20")
    with notes.collect() as said:
        read_table(save("t1,a,t2,b\n2024-01-01,1,2024-01-02,5\n2024-01-02,2,2024-01-03,6\n"))
    assert "not in 't2'" in said[0]


def test_readings_of_bad_quality_are_gaps(save):
    frame = read_table(save("time,tag,value,quality\n0,a,1,Good\n1,a,0,Bad\n2,a,3,Good\n"))
    np.testing.assert_array_equal(frame["a"], [1, np.nan, 3])


def test_a_format_can_be_given(plant, save, same):
    same(read_table(save(plant.to_csv(date_format="%Y.%j %H")), time_format="%Y.%j %H"), plant)


def test_the_last_date_can_decide_the_first(save):
    frame = read_table(save("date,a\n01/02/2024,1\n05/02/2024,2\n20/02/2024,3\n"))
    assert frame.index[0] == pd.Timestamp("2024-02-01")


def test_dates_that_could_be_either_are_not_guessed(save):
    path = save("time,a\n03/04/2024 10:00,1\n03/04/2024 11:00,2\n")
    with pytest.raises(DataError, match="'03/04/2024'.*data.dayfirst"):
        read_table(path)
    assert read_table(path, dayfirst=True).index[0].month == 4
    assert read_table(path, dayfirst=False).index[0].month == 3
    with pytest.raises(DataError, match="do not agree"):
        read_table(save("time,a\n13/04/2024,1\n04/14/2024,2\n"))


def test_an_unreadable_time_keeps_its_row(save):
    with notes.collect() as said:
        frame = read_table(save("time,a\n2024-01-01,1\n2024-01-02,2\n2024-02-31,3\n2024-01-04,4\n"))
    assert frame["a"].tolist() == [1, 2, 3, 4]
    assert "'2024-02-31'" in said[0]


def test_the_end_of_summer_time_with_and_without_offsets(save):
    index = pd.date_range("2024-10-27", periods=40, freq="10min", tz="Europe/Berlin", name="time")
    frame = pd.DataFrame({"a": np.arange(40.0)}, index)
    zoned = read_table(save(frame.to_csv()))
    assert zoned.index.tolist() == index.tolist()
    with notes.collect() as said:
        naive = read_table(save(frame.tz_localize(None).to_csv()))
    assert naive.index.tz is None
    assert naive["a"].tolist() == frame["a"].tolist()
    assert "summer time" in said[0]


def test_zones_on_only_some_times_are_refused(save):
    with pytest.raises(DataError, match="zone"):
        read_table(save("time,a\n2024-01-01 10:00+02:00,1\n2024-01-01 11:00,2\n"))


def test_a_measured_time_stays_a_signal(save):
    frame = read_table(save("load,time\n1,0.3\n2,0.1\n1,0.4\n2,0.2\n"))
    assert frame.columns.tolist() == ["load", "time"]


def test_order_gives_every_input_row_its_answer(plant):
    messy = pd.concat([plant, plant[10:20]]).sample(frac=1, random_state=0)
    table = ordered_table(messy, DataConfig())
    assert table.frame.equals(plant)
    assert plant.iloc[table.back].equals(messy)
    assert ordered_table(plant, DataConfig()).back is None


def test_order_finds_times_in_a_text_column_or_index(plant):
    backwards = plant[::-1].set_axis(plant.index[::-1].astype(str))
    for frame in (backwards, backwards.reset_index()):
        assert ordered_table(frame, DataConfig()).back.tolist() == list(range(59, -1, -1))


def test_coarse_times_lose_no_rows(save):
    assert len(read_table(save("time,a\n" + "2024-01-01 10:00,1\n" * 60))) == 60


def test_interleaved_runs_are_gathered(save):
    path = save("time,pump,a\n0,x,1\n0,y,5\n1,x,2\n1,y,6\n")
    assert read_table(path, run="pump")["a"].tolist() == [1, 2, 5, 6]


def test_groups_keep_their_names_as_written(save):
    path = save("time,id,a\n0,007,1\n0,7,5\n0,NA,8\n1,007,2\n")
    groups = read_groups(path, DataConfig(), "id")
    assert {key: rows.frame.to_dict("list") for key, rows in groups.items()} == {
        "007": {"a": [1, 2]}, "7": {"a": [5]}, "NA": {"a": [8]},
    }  # fmt: skip


LOG = (
    "time_s,node,value,type\n0,on,True,B\n0,tool,drill,C\n0.4,x,1.5,N\n2.5,x,2.5,N\n3,on,False,B\n"
)


def test_a_change_log_is_held_forward_and_never_looks_ahead(save):
    frame = read_table(save(LOG), resample="1s")
    assert frame.index.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(frame["x"], [np.nan, 1.5, 1.5, 2.5])
    assert frame["on"].tolist() == [1, 1, 1, 0]
    assert frame["tool"].tolist() == ["drill"] * 4
    assert read_table(save(LOG)).index.tolist() == [0, 0.4, 2.5, 3]


def test_a_long_dataframe_and_loading_twice(save, same):
    config = DataConfig(tag="node", resample="1s")
    frame = load_table(save(LOG), config).frame
    same(load_table(pd.read_csv(save(LOG)), config).frame, frame)
    same(load_table(frame, config).frame, frame)


def test_nothing_is_held_from_one_run_into_the_next(save):
    frame = read_table(save("time,r,tag,value\n0,p,a,1\n0,q,b,2\n1,q,a,3\n"), run="r")
    np.testing.assert_array_equal(frame["a"], [1, np.nan, 3])


def test_resampling_agrees_with_pandas_and_skips_long_pauses():
    random = np.random.default_rng(0)
    seconds = np.cumsum(random.integers(1, 9, 200)) + 10_000 * (np.arange(200) > 150)
    frame = pd.DataFrame({"a": random.normal(size=200)}, pd.to_datetime(seconds, unit="s"))
    even = load_table(frame, DataConfig(resample="5s")).frame
    np.testing.assert_array_equal(even, frame.reindex(even.index, method="ffill"))
    assert sorted(set(np.diff(even.index) / pd.Timedelta("5s")))[0] == 1
    assert len(even) < 300
    assert load_table(even, DataConfig(resample="5s")).frame.equals(even)


def test_an_outlying_timestamp_is_refused_before_resampling(plant, save):
    mistyped = plant.to_csv().replace("2024-03-05 03", "2924-03-05 03")
    with pytest.raises(DataError, match="2924-03-05.*outlying timestamp"):
        read_table(save(mistyped), resample="1s")

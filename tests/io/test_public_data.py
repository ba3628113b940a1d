"""The public data sets load as they are, and so do files in the layouts of SWaT and WADI."""

import numpy as np
import pandas as pd
import pytest

from cgad.errors import DataError
from cgad.io import read_labels, read_table


def test_tep_cmapss_smd_and_msl(shared_data):
    path = shared_data / "tep/d00.dat"
    np.testing.assert_array_equal(read_table(path, transpose=True), np.loadtxt(path).T)
    path = min(shared_data.glob("cmapss/*.gz"))
    np.testing.assert_array_equal(read_table(path), np.loadtxt(path))
    path = min(shared_data.glob("smd/train/*.gz"))
    np.testing.assert_array_equal(read_table(path), np.loadtxt(path, delimiter=","))
    path = shared_data / "msl/train/C-1.npy"
    np.testing.assert_array_equal(read_table(path), np.load(path))


def test_batadal_and_skab(shared_data):
    frame = read_table(shared_data / "batadal/test_dataset.csv")
    assert frame.index.tolist() == pd.date_range("2017-01-04", "2017-04-01", freq="h").tolist()
    path = shared_data / "skab/valve1/0.csv"
    np.testing.assert_allclose(read_table(path), pd.read_csv(path, sep=";", index_col=0))


def test_petshop(shared_data):
    path = shared_data / "petshop/low_traffic/test/issue_0/metrics.csv"
    frame, expected = read_table(path), pd.read_csv(path, header=[0, 1, 2], index_col=0)
    assert frame.columns.tolist() == ["/".join(levels) for levels in expected.columns]
    assert frame.index.tolist() == pd.to_datetime(expected.index, unit="s").tolist()
    np.testing.assert_allclose(frame, expected)


def test_causrca(shared_data):
    path = min(shared_data.glob("causrca/dig_twin/exp_probe/exp_1/run_1/*.csv"))
    frame, log = read_table(path, resample="1s"), pd.read_csv(path)
    assert set(frame.columns) == set(log["node"])
    last = log[log["type"] == "Binary"].groupby("node")["value"].last()
    assert (frame.iloc[-1][last.index] == (last == "True")).all()


SWAT = [
    ["", "P1", "", "P2", ""],
    [" Timestamp", "FIT101", " MV101", "AIT201", "Normal/Attack"],
    [" 28/12/2015 11:59:59 AM", 2.427, 2, 262.016, "Normal"],
    [" 28/12/2015 12:00:00 PM", 2.446, 2, 262.016, "Attack"],
    [" 28/12/2015 12:00:01 PM", 0.489, 1, 262.017, "A ttack"],
]


@pytest.mark.parametrize("form", ["xlsx", ",", ";"])
def test_swat(form, tmp_path):
    path = tmp_path / ("swat.xlsx" if form == "xlsx" else "swat.csv")
    if form == "xlsx":
        pd.DataFrame(SWAT).to_excel(path, header=False, index=False)
    else:
        pd.DataFrame(SWAT[1:]).to_csv(path, sep=form, header=False, index=False)
    frame = read_table(path)
    assert frame.index[1] == pd.Timestamp("2015-12-28 12:00")
    assert frame.iloc[0, :3].to_dict() == {"FIT101": 2.427, "MV101": 2, "AIT201": 262.016}
    assert read_labels(frame, "Normal/Attack").tolist() == [False, True, True]


def test_wadi_2017(save):
    folder = r"\\WIN-25J4RO10SBF\LOG_DATA\SUTD_WADI\LOG_DATA" + "\\"
    text = (
        "Created: 10/9/2017 6:05:57 PM Malay Peninsula Time\nNumber of rows: 1.2E+6\n"
        "Interpolation interval: 1 seconds\n\n"
        f"Row,Date,Time,{folder}1_AIT,{folder}2_LS,{folder}3_P\n"
        "1,10/9/2017,6:00:00.000 PM,171.155,,1\n2,10/9/2017,6:00:01.000 PM,171.15,,2\n"
    )
    frame = read_table(save(text), dayfirst=False)
    assert frame.columns.tolist() == ["1_AIT", "2_LS", "3_P"]
    assert frame.index[1] == pd.Timestamp("2017-10-09 18:00:01")


def test_wadi_2019(save):
    label = "Attack LABLE (1:No Attack, -1:Attack)"
    rows = [
        f"{at + 1},10/9/17,{59 * (at == 0):02}:0{at}.0,16{at}.5,{1 - 2 * (at > 1)}"
        for at in range(4)
    ]
    frame = read_table(
        save(f'0,1,2,3,4\nRow ,Date ,Time,1_AIT,"{label}"\n' + "\n".join(rows) + "\n,,,,\n")
    )
    assert frame["1_AIT"].tolist() == [160.5, 161.5, 162.5, 163.5]
    assert frame.columns.tolist() == ["1_AIT", label]
    assert read_labels(frame, label).tolist() == [False, False, True, True]
    assert not read_labels(frame[:2], label).any()


@pytest.mark.parametrize(
    "marks",
    [[0, 1], [0.0, 4.0], [False, True], ["no", "yes"], ["OK", "leak"], [1, -1], ["Good", "Bad"]],
)
def test_labels(marks):
    assert read_labels(pd.DataFrame({"Label ": marks}), "label").tolist() == [False, True]


def test_labels_that_do_not_say_what_is_normal():
    with pytest.raises(DataError, match="Cannot tell"):
        read_labels(pd.DataFrame({"label": ["red", "blue"]}), "label")
    with pytest.raises(DataError, match="no column 'y'.*'label'"):
        read_labels(pd.DataFrame({"label": [0]}), "y")

"""Small files made in the layout of each data set."""

import gzip
import json

import numpy as np
import openpyxl
import pytest

from cgad.datasets import DATASETS, find_dataset
from cgad.errors import ConfigError, DataError


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = "\n".join([*lines, ""]).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


@pytest.mark.parametrize("name", DATASETS)
def test_a_missing_set_says_where_to_get_it_and_put_it(name, tmp_path):
    with pytest.raises(DataError, match="is missing.*Get it from.*https://") as caught:
        DATASETS[name].entities(tmp_path)
    assert str(tmp_path / name) in str(caught.value)


def test_an_unknown_set_lists_the_known():
    with pytest.raises(ConfigError, match="tep, cmapss"):
        find_dataset("tap")


def test_smd_plain_or_gzipped_and_damaged(tmp_path):
    smd = tmp_path / "smd"
    write(smd / "train/machine-1-1.txt.gz", "1,2", "3,4")
    write(smd / "test/machine-1-1.txt", "5,6", "7,8", "9,10")
    write(smd / "test_label/machine-1-1.txt", "0", "1", "0")
    write(smd / "interpretation_label/machine-1-1.txt", "1-2:2")
    (machine,) = DATASETS["smd"].load_all(tmp_path)
    assert machine.train[0].to_dict("list") == {"m1": [1, 3], "m2": [2, 4]}
    assert machine.tests[0].incidents[0].affected == ("m2",)
    write(smd / "test_label/machine-1-1.txt", "0", "1")
    with pytest.raises(DataError, match="2 labels for 3 rows"):
        DATASETS["smd"].load(tmp_path, "machine-1-1")


def test_smap_takes_its_own_channels_and_every_line_of_each(tmp_path):
    write(
        tmp_path / "smap/labeled_anomalies.csv",
        "chan_id,spacecraft,anomaly_sequences,class,num_values",
        'P-2,SMAP,"[[1, 2]]",[point],6',
        'P-2,SMAP,"[[5, 5]]",[point],6',
        'M-1,MSL,"[[0, 1]]",[point],6',
    )
    for part in ("train", "test"):
        (tmp_path / "smap" / part).mkdir()
        for channel in ("P-2", "M-1"):
            np.save(tmp_path / "smap" / part / channel, np.zeros((6, 25)))
    (channel,) = DATASETS["smap"].load_all(tmp_path)
    assert np.flatnonzero(channel.tests[0].labels).tolist() == [1, 2, 5]


def test_batadal_with_hidden_labels_is_refused(tmp_path):
    for name, flag in {"BATADAL_dataset03": 0, "BATADAL_dataset04": -999}.items():
        write(tmp_path / f"batadal/{name}.csv", "DATETIME, L_T1, ATT_FLAG", f"x, 1.5, {flag}")
    with pytest.raises(DataError, match="other than 0 and 1.*fully labelled"):
        DATASETS["batadal"].load(tmp_path, "batadal")


def test_causrca_never_shows_a_change_early(tmp_path):
    system, head = tmp_path / "causrca/dig_twin/exp_probe", "time_s,node,value,type"
    write(system / "probe_nodes.csv", "label", "a", "b")
    write(system / "probe_edges.csv", "source_label,target_label", "a,b")
    write(system / "exp_1/exp_1_description.json", json.dumps({"manipulatedVars": ["a"]}))
    write(system / "exp_1/run_1/causes.json", json.dumps({"diagnosis_at": 3.6}))
    log = ["0.0,a,True,Binary", "1.2,a,False,Binary", "2.0,b,7,Continuous", "3.9,b,8,Continuous"]
    write(system / "exp_1/run_1/faultDataset_probe.csv", head, *log)
    write(tmp_path / "causrca/real_op/one.csv", head, log[0], "9.0,other,AUTO,Categorical")
    (probe,) = DATASETS["causrca"].load_all(tmp_path)
    np.testing.assert_equal(probe.train[0].to_numpy(), [[1, np.nan]])
    np.testing.assert_equal(probe.tests[0].data.T.to_numpy(), [[1, 1, 0, 0], [np.nan] * 2 + [7, 7]])


def test_tsb_ad_trains_on_the_rows_that_its_name_gives(tmp_path):
    name = "001_NAB_id_1_Facility_tr_2_1st_3"
    write(tmp_path / f"tsb-ad/TSB-AD-U/{name}.csv", "Data,Label", "1,0", "2,0", "3,0", "9,1")
    (series,) = DATASETS["tsb-ad"].load_all(tmp_path)
    assert (series.name, series.train[0].to_dict("list")) == (name, {"Data": [1, 2]})
    assert series.tests[0].labels.tolist() == [False, False, False, True]


@pytest.mark.parametrize("form", ["xlsx", ",", ";"])
def test_swat(form, tmp_path):
    (tmp_path / "swat").mkdir()
    files = {"Normal_v1": ["Normal"] * 4, "Attack_v0": ["Normal", "Attack", "A ttack", "Normal"]}
    for name, marks in files.items():
        rows = [[" Timestamp", "FIT101", " MV101", "Normal/Attack"]]
        rows += [[f" 28/12/2015 10:00:0{n} AM", n + 0.5, 2, mark] for n, mark in enumerate(marks)]
        path = tmp_path / f"swat/SWaT_Dataset_{name}"
        if form == "xlsx":
            book = openpyxl.Workbook()
            for row in [[None, "P1"], *rows]:
                book.active.append(row)
            book.save(path.with_suffix(".xlsx"))
        else:
            lines = [form.join(map(str, row)) for row in rows]
            mark = "," if form == ";" else "."
            write(path.with_suffix(".csv"), *(line.replace(".", mark) for line in lines))
    (plant,) = DATASETS["swat"].load_all(tmp_path)
    for table in (plant.train[0], plant.tests[0].data):
        assert table.to_dict("list") == {"FIT101": [0.5, 1.5, 2.5, 3.5], "MV101": [2] * 4}
    assert plant.tests[0].labels.tolist() == [False, True, True, False]


@pytest.mark.parametrize("clock", ["6:00:0{}.000 PM", "00:0{}.0"])
def test_wadi(clock, tmp_path):
    tags = ["1_AIT_001_PV", "1_FIT_001_PV", "2_LS_001_AL"]
    prefix = "\\\\WIN-25J4RO10SBF\\LOG_DATA\\SUTD_WADI\\LOG_DATA\\"
    write(
        tmp_path / "wadi/WADI_14days.csv",
        "Created: 10/9/2017 6:05:57.359 PM Malay Peninsula Standard Time",
        "Number of rows: 1.2096E+6",
        "Interpolation interval: 1 seconds",
        "",
        ",".join(["Row,Date,Time", *(prefix + tag for tag in tags)]),
        *(f"{n + 1},10/9/2017,6:00:0{n}.000 PM,{n * n}.5,0.2," for n in range(4)),
    )
    write(
        tmp_path / "wadi/WADI_attackdataLABLE.csv",
        "0,1,2,3,4,5,6",
        ",".join(["Row ,Date ,Time", *tags, '"Attack LABLE (1:No Attack, -1:Attack)"']),
        *(
            f"{n + 1},10/9/17,{clock.format(n)},{n * n}.5,0.2,,{mark}"
            for n, mark in enumerate([1, -1, -1, 1])
        ),
        ",,,,,,1",
    )
    (network,) = DATASETS["wadi"].load_all(tmp_path)
    for table in (network.train[0], network.tests[0].data):
        assert list(table.columns) == tags
        assert table[tags[0]].tolist() == [0.5, 1.5, 4.5, 9.5]
    assert network.tests[0].labels.tolist() == [False, True, True, False]

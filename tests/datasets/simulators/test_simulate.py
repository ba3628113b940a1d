import pandas as pd
import pytest
from typer.testing import CliRunner

import cgad
from cgad.cli import build_app
from cgad.datasets.simulators import SIMULATORS, simulate
from cgad.errors import CgadError, ConfigError
from cgad.graph import as_graph


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulation_is_consistent_and_repeatable(name):
    first, again, other = (simulate(name, seed) for seed in (1, 1, 2))
    assert list(first.train) == list(first.test) == list(first.graph.signals)
    assert first.labels.any()
    faulty = {row for fault in first.faults for row in range(fault.start, fault.end)}
    assert set(first.labels.nonzero()[0]) == faulty
    assert {fault.signal for fault in first.faults} <= set(first.train)
    assert first.test.equals(again.test)
    assert not first.test.equals(other.test)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("pump", {}, "no simulator 'pump'.*'plant'"),
        ("yang", {"size": 3}, "no parameter 'size'.*'signals'"),
        ("yang", {"name": 3}, "no parameter 'name'"),
        ("yang", {"rows": 3}, "rows=3.*greater than or equal to 400"),
        ("yang", {"relation": "cubic"}, "'linear' or 'nonlinear'"),
        ("yang", {"noisy_share": "nan"}, "noisy_share"),
        ("yang", {"rows": 2_000_000, "signals": 1000}, "Lower"),
        ("plant", {"seed": -1}, "0 or more"),
    ],
)
def test_bad_requests_name_the_remedy(name, parameters, message):
    with pytest.raises(ConfigError, match=message):
        simulate(name, **parameters)


def run(*arguments):
    return CliRunner().invoke(build_app(), ["simulate", *map(str, arguments)])


def test_the_command_writes_files_that_read_back(tmp_path):
    assert run("--out", tmp_path, "--seed", 2, "--set", "train_rows=300").exit_code == 0
    truth = simulate("plant", 2, train_rows=300)
    test = cgad.read_table(tmp_path / "test.csv")
    assert test.index.tolist() == truth.test.index.tolist()
    assert test[list(truth.test)].to_numpy() == pytest.approx(truth.test.to_numpy())
    assert test["label"].tolist() == truth.labels.tolist()
    assert len(cgad.read_table(tmp_path / "train.csv")) == 300
    assert {link[:3] for link in as_graph(tmp_path / "graph.csv").links} == {
        link[:3] for link in truth.graph.links
    }
    faults = pd.read_csv(tmp_path / "faults.csv")
    assert faults["signal"].tolist() == [fault.signal for fault in truth.faults]
    assert faults.dropna()[["source", "lag"]].to_numpy().tolist() == [["flow_m3h", 2]]


def test_the_command_overwrites_only_when_asked(tmp_path):
    (tmp_path / "train.csv").write_text("mine")
    assert isinstance(run("--out", tmp_path).exception, CgadError)
    assert (tmp_path / "train.csv").read_text() == "mine"
    assert run("yang", "--out", tmp_path, "--set", "rows=400", "--overwrite").exit_code == 0
    assert len(pd.read_csv(tmp_path / "train.csv")) == 200

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import cgad
from cgad.cli.discover import command
from tests.discovery.systems import PLANT, linear_system


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = linear_system(PLANT, 5)
    pd.DataFrame(values, columns=list("abcde")).to_csv("plant.csv", index=False)
    app = typer.Typer()
    app.command()(command)
    return lambda *flags: CliRunner().invoke(app, ["plant.csv", *flags], catch_exceptions=False)


def test_writes_three_files_and_the_edited_csv_goes_back_in(run, tmp_path):
    assert "9 links among 5 signals" in run("--out", "graph", "--alpha", "0.001").stdout
    assert (tmp_path / "graph.png").read_bytes().startswith(b"\x89PNG")
    assert cgad.Graph.load("graph.csv") == cgad.Graph.load("graph.graphml")
    with open("graph.csv", "a") as table:
        table.write("e,a,2\n")
    detector = cgad.Detector("fast", graph="graph.csv").fit("plant.csv")
    assert len(detector.graph.links) == 10


def test_prints_the_links_and_flags_outrank_settings(run):
    printed = run("--method", "granger_lasso", "--max-lag", "1", "--set", "discovery.kind=none")
    lines = printed.stdout.splitlines()
    assert lines[0] == "source,target,lag,weight,oriented,confidence"
    assert {line.split(",")[2] for line in lines[1:]} == {"1"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "graph.doc"], "End its name"),
        (["--out", "plant"], "already an input"),
        (["--method", "magic"], "magic"),
        (["--alpha", "2"], "alpha"),
    ],
)
def test_bad_flags_are_explained(run, flags, message):
    with pytest.raises(cgad.CgadError, match=message):
        run(*flags)

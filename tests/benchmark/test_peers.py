"""The speed benchmarks still run and agree with their peers, at a small size. No time is judged."""

from importlib import import_module

import pytest

SMALL = {
    "fges": {"SIGNALS": 8},
    "transfer_entropy": {"SIGNALS": 3},
    "forecaster": {"SIGNALS": 8, "STEPS": 2},
    "ckde": {"SAMPLE": 50, "QUERIES": 50},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SMALL)
def test_a_comparison_finds_the_peers_answer(name, monkeypatch):
    module = import_module(f"benchmarks.speed.{name}")
    for constant, value in SMALL[name].items():
        monkeypatch.setattr(module, constant, value)
    rows = module.compare()  # It raises if the answers differ.
    assert rows and all(row.agreement for row in rows)

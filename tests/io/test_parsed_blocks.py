"""What the first pass keeps of a file reads as parsing it again would."""

import numpy as np
import pandas as pd
import pytest

from cgad.config.data import DataConfig
from cgad.io import load_table, parsed_blocks
from cgad.io.columns.cells import Style
from cgad.io.formats import delimited
from cgad.io.schema import NO_SCHEMA, Schema

ROWS = "".join(f"{at % 7};{1 + at / 1000:.3f}\n" for at in range(300))
CASES = {
    "plain": ("a;b\n" + ROWS + "1;0.5\n", NO_SCHEMA, 1, [0, 1.0]),
    "decimal commas": ("a;b\n" + ROWS.replace(".", ",") + "0,5;0,5\n", NO_SCHEMA, 1, [0, 1.0]),
    "a word at the end": ("a;b\n" + ROWS + "Bad;0.5\n", NO_SCHEMA, 1, [0, 1.0]),
    "empty rows": ("a;b\n" + ROWS + ";\nnan;nan\n" + ROWS + "1;0.5\n", NO_SCHEMA, 1, [0, 1.0]),
    "points that mark thousands": ("a;b\n" + ROWS + "1;0,5\n", NO_SCHEMA, 2, [0, 1000.0]),
    "states": ("a;b\n" + ROWS + "1;0.5\n", Schema(("a", "b"), ("a",)), 2, ["0", 1.0]),
    "ones for thousands": (
        "a;b\n" + ROWS + "1;0.5\n",
        Schema(("a", "b"), (), {"b": Style(".", "k")}),
        2,
        [0, 0.001],
    ),
}


@pytest.fixture
def passes(monkeypatch):
    """One entry for each time that a file's text is parsed, in blocks of a few rows."""
    found, blocks = [], delimited._Parser.blocks
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 300)
    monkeypatch.setattr(parsed_blocks, "IN_MEMORY", 1000)
    monkeypatch.setattr(delimited._Parser, "blocks", lambda *all: found.append(1) or blocks(*all))
    return found


@pytest.mark.parametrize("case", CASES)
def test_a_file_is_parsed_again_only_if_its_numbers_mean_others(case, save, passes, monkeypatch):
    text, schema, count, first = CASES[case]
    kept = load_table(save(text), DataConfig(), schema).frame
    assert (len(passes), kept.iloc[0].tolist()) == (count, first)
    monkeypatch.setattr(parsed_blocks, "MOST_BYTES", 0)
    pd.testing.assert_frame_equal(kept, load_table(save(text), DataConfig(), schema).frame)
    assert len(passes) == count + 2


def test_a_full_temporary_folder_only_costs_time(save, passes, monkeypatch):
    def full(self):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(parsed_blocks.SpooledTemporaryFile, "rollover", full)
    frame = load_table(save(CASES["plain"][0]), DataConfig()).frame
    assert len(passes) == 2
    np.testing.assert_allclose(frame["b"][:300], 1 + np.arange(300) / 1000)

import io
import sys

import numpy as np
import pandas as pd
import pytest

from cgad.cli import main


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"\u0394é"), ("ascii", r"\u0394\xe9")])
def test_a_name_that_the_output_cannot_spell_is_escaped(encoding, shown, tmp_path, monkeypatch):
    cause, noise = np.random.default_rng(0).normal(size=(2, 300))
    normal = pd.DataFrame({"Δé": cause, "flow": np.roll(cause, 1) + 0.1 * noise})
    normal.to_csv(tmp_path / "normal.csv", index=False)
    out = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", out)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        main(args=["train", "normal.csv", "--preset", "fast", "--out", "model"])
    assert not stop.value.code
    assert shown in out.buffer.getvalue().decode(encoding)
    assert out.errors == "strict"

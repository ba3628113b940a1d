import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cgad
from cgad.storage import load_state_dict, save_state_dict
from tests.plants import faulty, plant


@pytest.fixture
def folder(fast_model, tmp_path):
    return Path(shutil.copytree(fast_model, tmp_path / "model"))


def test_a_model_is_not_overwritten_unasked(folder):
    other = cgad.Detector("fast").fit(plant(200, seed=5))
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(cgad.ModelError, match="already holds a model"):
        other.save(folder)
    assert cgad.Detector.load(folder).graph != other.graph
    other.save(folder, overwrite=True)
    assert cgad.Detector.load(folder).graph == other.graph
    assert sorted(path.suffix for path in folder.iterdir()) == [".json", ".safetensors", ".txt"]


@pytest.mark.parametrize("fails_at", ["arrays", "manifest"])
def test_a_save_that_dies_leaves_the_old_model(folder, monkeypatch, fails_at):
    before = cgad.Detector.load(folder).score(faulty()).score
    replace = Path.replace

    def dying(self, target):
        if target.name.startswith(fails_at):
            raise KeyboardInterrupt
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", dying)
    with pytest.raises(KeyboardInterrupt):
        cgad.Detector("fast").fit(plant(200, seed=5)).save(folder, overwrite=True)
    assert cgad.Detector.load(folder).score(faulty()).score.equals(before)


def test_a_newer_format_asks_for_an_upgrade(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(cgad.ModelError, match="newer cgad.*Upgrade"):
        cgad.Detector.load(folder)


def test_missing_parts_are_named(folder):
    next(folder.glob("*.safetensors")).unlink()
    with pytest.raises(cgad.ModelError, match="damaged.*safetensors"):
        cgad.Detector.load(folder)
    with pytest.raises(cgad.ModelError, match="does not exist"):
        cgad.Detector.load(folder / "nowhere")


def test_a_manifest_survives_windows_line_ends(folder):
    manifest = folder / "manifest.json"
    manifest.write_bytes(manifest.read_bytes().replace(b"\n", b"\r\n"))
    assert len(cgad.Detector.load(folder).signals) == 5


@settings(max_examples=100)
@given(st.integers(0, 1), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_damage_is_an_error_and_never_another_model(
    fast_model, tmp_path_factory, which, where, junk, truncate
):
    copy = tmp_path_factory.getbasetemp() / "damaged"
    shutil.copytree(fast_model, copy, dirs_exist_ok=True)
    file = sorted(copy.iterdir())[which]
    content = file.read_bytes()
    at = int(where * len(content))
    file.write_bytes(content[:at] + junk + (b"" if truncate else content[at + 1 :]))
    try:
        loaded = cgad.Detector.load(copy)
    except cgad.ModelError as error:
        assert str(copy) in str(error)
    else:
        assert loaded.score(faulty()).score.equals(
            cgad.Detector.load(fast_model).score(faulty()).score
        )


def test_a_state_dict_comes_back_whole(tmp_path):
    stored = {
        "names": {"$array": "a user's text", "a/b": np.arange(3), "a": {"b": np.ones((0, 2))}},
        "numbers": [float("inf"), np.float32(0.5), None, np.array(True), np.eye(3)[:, ::2].T],
    }
    save_state_dict(tmp_path / "stored", stored, "test", 1)
    back = load_state_dict(tmp_path / "stored", "test", 1, "")
    np.testing.assert_equal({key: back[key] for key in stored}, stored)


def test_the_state_of_another_model_is_refused(fast_model, tmp_path):
    cgad.Detector.load(fast_model).stream().save(tmp_path / "state")
    with pytest.raises(cgad.ModelError, match="another model"):
        cgad.Detector("fast").fit(plant(200, seed=5)).stream(tmp_path / "state")

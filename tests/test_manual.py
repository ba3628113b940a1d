"""The manual's examples run, its keys and links exist, and what is generated in it is current."""

import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import cgad
from cgad.benchmark.headline import PLACE, TABLES, stale_pages
from cgad.config import presets
from cgad.lightning import WindowDataModule
from cgad.monitor.config import MonitorConfig
from tests.manual import ROOT, blocks, examples, run_examples
from tools.interface import public_names
from tools.reference import PAGES, sections

MANUAL = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
each_page = pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    subprocess.run(
        [sys.executable, "-m", "cgad", "demo", "--preset", "fast"], cwd=folder, check=True
    )
    return folder / "cgad-demo"


def without_figures(text):
    return re.sub(r" +", " ", re.sub(r"\d[\d.,]*", "0", text))


@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize("page", [*filter(examples, MANUAL)], ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)
    printed = without_figures(run_examples(page))
    if page.name.startswith("tutorial"):
        for _, shown in blocks(page, "text"):
            for line in without_figures(shown).splitlines():
                assert line in printed


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def unknown_keys(text):
    """The dotted names that begin like a key of a detector or a monitor, and are none."""
    parts = [*sections(), *sections(MonitorConfig)]
    fields = {path + name: f for path, _, part, _ in parts for name, f in part.model_fields.items()}
    mappings = [key for key, field in fields.items() if "dict[" in str(field.annotation)]
    mappings = tuple(f"{key}." for key in (*mappings, "source.queries"))  # Users name their items.
    objects = {"graph": cgad.Graph(["a"]), "data": WindowDataModule}
    attributes = {f"{name}.{member}" for name, thing in objects.items() for member in dir(thing)}
    starts = "|".join({key.split(".")[0] for key in fields if "." in key})
    names = re.findall(rf"(?<![\w./-])(?:{starts})(?:\.\w+)+", text)
    for settings in re.findall(r"^```yaml\n(.*?)^```", text, re.M | re.S):
        leaves = pd.json_normalize(yaml.safe_load(settings)).columns
        names += [leaf for leaf in leaves if re.match(rf"({starts})\.", leaf)]
    files = re.compile(r"\.(csv|jsonl?|png|graphml|safetensors|py|md)\b")
    known = {*fields, *attributes}
    return [n for n in names if not (n in known or files.search(n) or n.startswith(mappings))]


@each_page
def test_every_key_exists(page):
    assert unknown_keys(page.read_text("utf-8")) == []


def test_a_key_that_does_not_exist_is_caught():
    text = """`model.gain`, `model.terms`, --set threshold.rsk=1 {"data.kinds.yaw": 1} graph.csv
```yaml\nsource: {kind: file, pth: a}\n```"""
    assert unknown_keys(text) == ["model.gain", "threshold.rsk", "source.pth"]


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_is_current(name):
    written = (ROOT / "docs" / name).read_text("utf-8")
    assert written == PAGES[name](), "run `python -m tools.reference`"


def test_each_table_of_results_stands_once_and_is_what_the_kept_results_give():
    places = [place[2] for page in MANUAL for place in PLACE.finditer(page.read_text("utf-8"))]
    assert sorted(places) == sorted(TABLES)
    assert list(stale_pages(ROOT)) == [], "run `python -m tools.reference`"


def test_the_python_reference_has_every_public_name():
    listed = re.findall(r"^::: cgad\.(\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(public_names())


def test_every_preset_is_described():
    page = (ROOT / "docs" / "presets.md").read_text("utf-8")
    assert [name for name in presets() if f"`{name}`" not in page] == []

"""Make docs/pictures by running the tutorials: ``python -m tools.pictures``. It needs chromium."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import DateFormatter
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import cgad
from cgad.datasets.simulators import simulate
from cgad.monitor.config import read_config
from cgad.monitor.service import Service
from tests.manual import ROOT, run_examples

DOCS = ROOT / "docs"
NAMES = ("how-it-works", "report", "incident", "monitor", "graph", "sweep", "scores")
WIDEST = 1000
COLOURS = 128
"""With these two, a picture takes some tens of kilobytes."""


def how_it_works() -> None:
    """Three signals of the demo's plant around its second fault, as a detector sees them."""
    labels = {"demand_pct": "Demand\n%", "pump_speed_rpm": "Speed\nrpm", "flow_m3h": "Flow\nm³/h"}
    remarks = (
        "Normal",
        "Higher than the demand explains: the cause",
        "High, as the speed explains",
    )
    plant = simulate("plant", 0)
    fault, new = plant.faults[1], plant.test[list(labels)]
    pipeline = cgad.Detector("fast").fit(plant.train[list(labels)])._trained
    trace = pipeline.step(pipeline.read(new), {})
    expected = pipeline.preparer.signals.to_raw(trace.evidence.expected)
    expected = pd.DataFrame(expected, new.index, new.columns)
    rows = slice(fault.start - 70, fault.end + 70)

    figure, panels = plt.subplots(4, sharex=True, figsize=(9, 6))
    figure.subplots_adjust(left=0.2, right=0.98, top=0.95, bottom=0.06, hspace=0.4)
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#eef1f5", "edgecolor": "0.5"}
    above = None
    for panel, name, remark in zip(panels, labels, remarks, strict=False):
        if above:
            panel.plot(expected[name][rows], color="orange", linewidth=3, label="expected")
        panel.plot(new[name][rows], color="#1f5aa6", linewidth=1.2, label="reading")
        panel.set_title(remark, loc="left")
        place = {"xycoords": "axes fraction", "ha": "center", "va": "center"}
        node = panel.annotate(labels[name], (-0.17, 0.5), bbox=box, size=12, **place)
        if above:
            arrow = {"arrowstyle": "-|>", "linewidth": 2, "shrinkA": 8, "shrinkB": 8}
            panel.annotate("", (0.5, 1), (0.5, 0), node, above, arrowprops=arrow)
        above = node
    panels[1].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
    panels[3].plot(new.index[rows], trace.score[rows], color="black", linewidth=1.2)
    panels[3].axhline(pipeline.calibration.threshold, color="firebrick", linestyle="--")
    panels[3].set_title("The score: above the dashed threshold is an alarm", loc="left")
    panels[3].xaxis.set_major_formatter(DateFormatter("%H:%M"))
    for panel in panels:
        panel.axvspan(*new.index[[fault.start, fault.end]], color="#fbe9e7", zorder=0)
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig("how-it-works.png")


def _top(page: Page, heading: str) -> float:
    box = page.locator("h2", has_text=heading).bounding_box()
    assert box is not None
    return box["y"] + page.evaluate("scrollY") - 8


def _shoot(page: Page, name: str, top: float, height: float) -> None:
    clip = {"x": 0, "y": top, "width": WIDEST, "height": height}
    page.screenshot(path=f"{name}.png", clip=clip, full_page=True)


def screenshots() -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDEST, "height": 300})
        page.set_default_timeout(120_000)
        page.goto(Path("report.html").absolute().as_uri())
        page.get_by_text("The likely cause is motor_current_A").first.click()
        page.wait_for_timeout(3000)
        incident = _top(page, "Incident")
        _shoot(page, "report", 0, incident)
        _shoot(page, "incident", incident, 440)
        with Service(read_config(Path("pump.yaml"))) as service:
            service.run(threading.Event(), until_settled=True)
            page.goto(service.server.url)
            _shoot(page, "monitor", 0, 338)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        subprocess.run([sys.executable, "-m", "cgad", "demo", "--preset", "fast"], check=True)
        for reader in ("engineer", "researcher"):
            print(run_examples(DOCS / f"tutorial-{reader}.md"))
        screenshots()
        how_it_works()
        (DOCS / "pictures").mkdir(exist_ok=True)
        for name in NAMES:
            picture = Image.open(f"{name}.png").convert("RGB")
            picture.thumbnail((WIDEST, 2 * WIDEST))
            small = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE)
            small.save(DOCS / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()

"""``cgad demo --live``: the simulated plant writes a file, and an ordinary monitor watches it."""

import json
import shutil
import threading
import time
from contextlib import closing
from pathlib import Path

import pandas as pd

from cgad.cli.running import on_stop
from cgad.core.files import replacing
from cgad.datasets.simulators import Simulation, simulate
from cgad.errors import CgadError
from cgad.monitor.config import read_config
from cgad.monitor.outputs.pages import Pages
from cgad.monitor.service import Service
from cgad.monitor.sources.base import DEFAULT_ENTITY
from cgad.monitor.state.store import take_lock

SETTINGS = """\
folder: monitor
source: {{kind: file, path: plant.csv, wait: 0s}}
model: {{preset: {preset}, settings: {{seed: {seed}}}, retrain: null}}
outputs: {{listen: "127.0.0.1:0"}}
"""
ROUND_SECONDS = 0.2


def run(folder: Path, mark: str, preset: str, seed: int, speed: float) -> None:
    """``mark`` is the file that says that the folder is the demo's own."""
    plant = simulate("plant", seed)
    _clear(folder / "monitor")
    files = {
        mark: "",
        "monitor.yaml": SETTINGS.format(preset=json.dumps(preset), seed=seed),
        "plant.csv": plant.train.to_csv(),
    }
    for name, text in files.items():
        with replacing(folder / name) as draft:
            draft.write_text(text, "utf-8")
    config = read_config(folder / "monitor.yaml")
    stop = threading.Event()
    with on_stop(lambda *_: stop.set()), Service(config) as service:
        url = service.server and service.server.url
        print(f"A pump and a heater write a row a minute to {folder / 'plant.csv'}.")
        print(f"The monitor's page is {url}. Ctrl-C ends it.", flush=True)
        service.run(stop, until_settled=True)
        if stop.is_set():
            return
        if (status := service.status.entities[DEFAULT_ENTITY]).version is None:
            raise CgadError(status.detail("recording"))
        _play(plant, folder / "plant.csv", service, speed, stop)
        service.run(stop, until_settled=True)
        status = service.status.entities[DEFAULT_ENTITY]
        with replacing(folder / "report.html") as draft:
            draft.write_bytes(Pages(config).report(status))
    print(f"\nThe report is {folder / 'report.html'}, and the events are in {config.folder}.")
    print(f"For your own data, change {folder / 'monitor.yaml'} and give it to `cgad monitor`.")


def _clear(folder: Path) -> None:
    if folder.is_dir():
        if (lock := take_lock(folder)) is None:
            raise CgadError(f"A monitor is running in {folder}. Stop it, or choose another --out.")
        with closing(lock):
            shutil.rmtree(folder, ignore_errors=True)


def _play(
    plant: Simulation, path: Path, service: Service, speed: float, stop: threading.Event
) -> None:
    rows: pd.DataFrame = plant.test
    print(
        f"\nThe plant now runs for {len(rows):,} minutes, {speed:g} of them a second.", flush=True
    )
    began, done = time.monotonic(), 0
    while done < len(rows) and not stop.wait(ROUND_SECONDS):
        due = min(int((time.monotonic() - began) * speed), len(rows))
        for fault in plant.faults:
            if done <= fault.start < due:
                when = rows.index[fault.start]
                print(f"\nPlanted at {when}: {fault.kind} at {fault.signal}.", flush=True)
        rows[done:due].to_csv(path, mode="a", header=False)
        done = due
        service.round()

"""What `cgad monitor` costs over time and at scale: ``python -m benchmarks.monitor [year|many]``.

Both parts run the real loop on a growing file, with its store, its outputs and its training
process. Time is the processor's, so a busy machine changes little. Linux only, for /proc.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import cgad
from benchmarks.costs import apart, header, row, system
from cgad.datasets.simulators import plant
from cgad.monitor.config import read_config
from cgad.monitor.outputs.metrics import exposition
from cgad.monitor.service import Service

DAY = 1440
FAULT_EVERY = 10
"""Days. Each fault is a sensor's bias of two standard deviations, for an hour."""
SEASON = {"ambient_temp_C": 3.0, "bearing_temp_C": 2.0}
"""The amplitude of a yearly sine in degrees, which a model of two weeks cannot know."""


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def written_mb() -> float:
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0]) / 2**20


def disk_mb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20


def started(folder: Path, source: dict, model: dict) -> Service:
    source = {"kind": "file", "path": "rows.csv", **source}
    settings = {"folder": "monitor", "source": source, "model": model, "outputs": {"listen": None}}
    (folder / "monitor.yaml").write_text(yaml.safe_dump(settings))
    return Service(read_config(folder / "monitor.yaml"))


def settle(service: Service) -> None:
    while (more := service.round()) or not service.settled:
        time.sleep(0 if more else 0.05)


def a_year() -> tuple[pd.DataFrame, list[tuple[int, str]]]:
    """The demo's plant with seasons, and the first row and the signal of each planted fault."""
    rows = plant.simulate(0, 365 * DAY, 200).train
    for name, amplitude in SEASON.items():
        rows[name] += np.round(amplitude * np.sin(2 * np.pi * np.arange(len(rows)) / len(rows)), 2)
    names = [name for name in plant.NAMES[3:] if name not in SEASON]
    starts = range(FAULT_EVERY * DAY + 700, len(rows), FAULT_EVERY * DAY)
    faults = [(start, names[count % len(names)]) for count, start in enumerate(starts)]
    for start, name in faults:
        rows.iloc[start : start + 60, plant.NAMES.index(name)] += 2 * plant.SIGNALS[name][1]
    return rows, faults


def replay(retrain: str | None) -> None:
    rows, faults = apart(a_year)
    with tempfile.TemporaryDirectory() as name:
        folder, sizes = Path(name), {}
        model = {"preset": "fast", "rows": 3 * DAY, "retrain": retrain}
        with started(folder, {"wait": "0s"}, model) as service:
            for hour in range(0, 365 * 24, 6):
                part = rows[60 * hour : 60 * (hour + 6)]
                part.to_csv(folder / "rows.csv", mode="a", header=not hour)
                settle(service)
                if (day := (hour + 6) / 24) in (60, 120, 240, 365):
                    sizes[day] = resident_mb(), disk_mb(folder / "monitor")
        lines = (folder / "monitor" / "events.jsonl").read_text().splitlines()
    records = list(map(json.loads, lines))
    last = {one["event"]: one for one in records if "event" in one}.values()
    hits = [[e for e in last if start <= e["start"] < start + 60] for start, _ in faults]
    right = [
        bool(h) and next(iter(h[0]["causes"])) == f[1] for h, f in zip(hits, faults, strict=True)
    ]
    false = [e for e in last if not any(start <= e["start"] < start + 300 for start, _ in faults)]
    accepted = [one["accepted"] for one in records if one["type"] == "model"][1:]
    row(
        retrain or "never",
        " / ".join(f"{memory:.0f}" for memory, _ in sizes.values()),
        " / ".join(f"{disk:.0f}" for _, disk in sizes.values()),
        f"{sum(accepted)} of {len(accepted)}",
        f"{sum(map(bool, hits))}, {sum(right)} of {len(faults)}",
        f"{len(false)}, {sum(e['end'] - e['start'] for e in false) / len(rows):.1%}",
    )


def year() -> None:
    days = "at day 60 / 120 / 240 / 365"
    outcomes = "Models accepted", "Faults found, named", "False events, their rows"
    header("Retraining", f"Memory (MB) {days}", "Disk (MB)", *outcomes)
    for retrain in ("7d", None):
        replay(retrain)


def many(entities: int = 200, width: int = 20, seconds: int = 100) -> None:
    """A round for each second's rows, and a scrape every 15 seconds.

    From the middle on, a twentieth of the entities are in alarm, which costs their diagnosis.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, first = Path(name), int(time.time()) - 4000
        clock = pd.to_datetime(first + np.arange(3000), unit="s").rename("time")
        cgad.Detector("fast").fit(system(3000, width).set_axis(clock)).save(folder / "model")
        rows = system(entities * seconds, width, 1).round(4).to_numpy(copy=True)
        rows = rows.reshape(entities, seconds, width)
        rows[: entities // 20, seconds // 2 :, 7] += 8
        names = ",".join(f"s{at}" for at in range(width))
        (folder / "rows.csv").write_text(f"time,unit,{names}\n")
        source, costs = {"step": "1s", "wait": "2s", "entity": "unit"}, []
        with started(folder, source, {"preset": "fast", "start": "model"}) as service:
            for second in range(seconds):
                with (folder / "rows.csv").open("a") as file:
                    for unit, values in enumerate(rows[:, second].tolist()):
                        file.write(f"{first + second},u{unit},{','.join(map(str, values))}\n")
                before = time.process_time(), written_mb()
                service.round()
                if not second % 15:
                    exposition(service.status, time.time())
                costs.append((time.process_time() - before[0], written_mb() - before[1]))
            statuses = service.status.entities.values()
            scored, alarms = (
                min(one.progress.scored for one in statuses),
                sum(one.alarm for one in statuses),
            )
            memory = resident_mb()
    assert len(statuses) == entities and scored >= seconds - 3
    cpu, written = np.array(costs).T
    header(
        "Entities of signals",
        "CPU-seconds a second: quiet",
        "With faults",
        "In alarm",
        "Memory (MB)",
        "Written (MB/s)",
    )
    quiet, faulty = cpu[10 : seconds // 2].mean(), cpu[seconds // 2 :].mean()
    row(
        f"{entities} of {width}",
        f"{quiet:.2f}",
        f"{faulty:.2f}",
        alarms,
        f"{memory:.0f}",
        f"{written[10:].mean():.1f}",
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["year", "many"]:
        {"year": year, "many": many}[part]()

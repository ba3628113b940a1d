"""The summary of an experiment as a Markdown table: measures down, variants across."""

from collections.abc import Sequence
from typing import Any


def markdown_table(summary: Sequence[dict[str, Any]]) -> str:
    variants = list(dict.fromkeys(line["variant"] for line in summary))
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for line in summary:
        rows.setdefault((line["dataset"], line["measure"]), {})[line["variant"]] = _entry(line)
    table = [["data set", "measure", *variants]]
    table += [[*names, *(entries[name] for name in variants)] for names, entries in rows.items()]
    table = [[text.replace("|", "\\|") for text in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in table)


def _entry(line: dict[str, Any]) -> str:
    if line["mean"] is None:
        return "failed" if line["failed"] else "-"
    measure = line["measure"]
    if measure.endswith("false_alarm_rate"):
        form = ".1%"
    elif measure.startswith(("events", "delay", "links", "seconds", "signal_rank")):
        form = ".1f"
    else:
        form = ".3f"
    numbers = (line["mean"], line["deviation"])
    return " ± ".join(format(number, form) for number in numbers if number is not None)

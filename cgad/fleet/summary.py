"""Running a job per entity, and the table of what came of each."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.core import notes
from cgad.core.files import as_text, replacing
from cgad.fleet.members import Member, folder_name
from cgad.fleet.workers import Workers

SUMMARY = "summary.csv"


def gather(
    members: Sequence[Member],
    job: Callable[[Member], dict[str, Any]],
    workers: Workers,
    description: str,
    figures: Sequence[str],
) -> pd.DataFrame:
    """A row per member, in their order. Each failure is reported as it happens."""
    rows = [{"entity": member.name, "folder": folder_name(member.name)} for member in members]
    for at, outcome in workers.run([partial(job, member) for member in members], description):
        if outcome.error is None:
            rows[at] |= outcome.value
        else:
            rows[at] |= {"status": "failed", "error": outcome.error}
            notes.note(f"{members[at].name!r} failed: {outcome.error}")
    columns = ["entity", "status", *figures, "folder", "error", "notes"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def write_summary(summary: pd.DataFrame, folder: Path) -> None:
    guarded = summary.copy()
    for name in ("entity", "cause", "error", "notes"):
        if name in summary:
            guarded[name] = summary[name].map(as_text, na_action="ignore")
    with replacing(folder / SUMMARY) as draft:
        guarded.to_csv(draft, index=False, lineterminator="\n", errors="backslashreplace")

"""The manual's tables of the kept results, and the places on its pages where they stand."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from cgad.benchmark.kept import FOLDER, keep, read_kept
from cgad.core.files import replacing
from cgad.datasets import DATASETS
from cgad.errors import ConfigError, DataError

OURS = ("default", "fast")
"""In `alarms`, every other variant is a simple rule."""
AP, F1, FAR, FOUND = "ap_or_rate", "f1", "false_alarm_rate", "event_recall"
TOPS = ("top1", "top3")
FORMS = {AP: ".3f", FAR: ".1%"}
MEAN = "**Mean**"
PLACE = re.compile(r"(<!-- results: ([\w-]+) -->\n).*?(<!-- /results -->)", re.S)

Rows = Iterator[Sequence[str]]


def _cell(figures: pd.Series, *measures: str) -> str:
    texts = [
        "–" if pd.isna(figures[name]) else format(figures[name], FORMS.get(name, ".2f"))
        for name in measures
    ]
    return "–" if set(texts) == {"–"} else " / ".join(texts)


def _figures(root: Path, experiment: str) -> pd.DataFrame:
    return read_kept(root, experiment).drop(columns=["seeds", "version"], errors="ignore")


def _best_simple(kept: pd.DataFrame, measure: str) -> pd.DataFrame:
    """By data set, the line of the simple rule that is best there, with its ``variant``."""
    rules = kept.reset_index().query("variant not in @OURS")
    if rules.empty or "default" not in kept.index:
        raise DataError("The tables need `default` and a simple rule. Publish a run of each.")
    ranked = rules.sort_values([measure, *[FAR] * (FAR in kept)], key=_best_first, kind="stable")
    return ranked.drop_duplicates("dataset").set_index("dataset").loc[kept.loc["default"].index]


def _best_first(column: pd.Series) -> pd.Series:
    return column if column.name == FAR else -column


def _with_mean(lines: pd.DataFrame) -> dict[str, pd.Series]:
    named = {f"`{name}`{' (graph given)' * _given(name)}": line for name, line in lines.iterrows()}
    return named | {MEAN: lines.mean(numeric_only=True)}


def _given(dataset: object) -> bool:
    return dataset in DATASETS and DATASETS[str(dataset)].gives_graph


def _alarms(root: Path) -> Rows:
    kept = _figures(root, "alarms")
    by_ap, by_f1 = (_with_mean(_best_simple(kept, measure)) for measure in (AP, F1))
    yield "Set", "AP", "F1 / FAR", "Found", "Best simple AP", "Best simple F1 / FAR"
    for name, line in _with_mean(kept.loc["default"]).items():
        rival = _cell(by_ap[name], AP)
        rival = f"**{rival}**" if round(by_ap[name][AP], 3) > round(line[AP], 3) else rival
        ours = _cell(line, AP), _cell(line, F1, FAR), _cell(line, FOUND)
        yield name, *ours, rival, _cell(by_f1[name], F1, FAR)


def _means(kept: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name, line in kept.groupby("variant", sort=False).mean().iterrows():
        yield str(name), line


def _rules(root: Path) -> Rows:
    yield "One rule for all sets", "Mean AP", "F1 / FAR", "Found"
    for name, line in _means(_figures(root, "alarms").drop(index="default", level="variant")):
        yield name, _cell(line, AP), _cell(line, F1, FAR), _cell(line, FOUND)


def _causes(root: Path) -> Rows:
    rivals = _figures(root, "causes-rivals")
    simple, published = (_with_mean(rivals.loc[name]) for name in ("simple", "published"))
    published[MEAN] *= float("nan")  # Not every set has a published figure.
    yield "Set", "Top-1 / top-3", "Simple", "Published"
    for name, line in _with_mean(_figures(root, "causes-headline").loc["default"]).items():
        yield name, *(_cell(each, *TOPS) for each in (line, simple[name], published[name]))


def _graphs(root: Path) -> Rows:
    yield "Set", "F1, directed", "F1, undirected"
    for name, line in _with_mean(_figures(root, "graphs").loc["default"]).items():
        yield name, _cell(line, "directed_f1"), _cell(line, "undirected_f1")


def _side_by_side(experiment: str, root: Path) -> Rows:
    kept = _figures(root, experiment)
    columns = {name: _with_mean(kept.loc[name]) for name in kept.index.unique("variant")}
    yield "AP / FAR / found", *columns
    for name in next(iter(columns.values())):
        yield name, *(_cell(column[name], AP, FAR, FOUND) for column in columns.values())


def _summary(root: Path) -> Rows:
    alarms, simple = _figures(root, "alarms"), _figures(root, "causes-rivals").loc[["simple"]]
    causes = pd.concat([_figures(root, "causes-headline"), simple])
    ours, by_f1 = alarms.loc["default"], _best_simple(alarms, F1)

    def versus(kept: pd.DataFrame, measure: str, form: str) -> tuple[str, str]:
        own, rival = kept.loc["default"][measure], _best_simple(kept, measure)[measure]
        wins = [f"`{name}`" for name in own.index[rival.round(3) > own.round(3)]]
        better = f"; better on {', '.join(wins)}" * bool(wins)
        return format(own.mean(), form), format(rival.mean(), form) + better

    def spread(rates: pd.Series) -> str:
        return f"{rates.mean():.1%}, from {rates.min():.0%} to {rates.max():.0%}"

    sets = causes.loc["default"].index
    yield "Mean over the public sets", "`default`", "Best simple rule, picked for each set"
    yield f"Ranking of anomalous rows (AP, {ours[AP].count()} sets)", *versus(alarms, AP, ".3f")
    yield "F1 of the alarms", *versus(alarms, F1, ".2f")
    yield "Labelled events found", f"{ours[FOUND].mean():.0%}", f"{by_f1[FOUND].mean():.0%}"
    yield f"Normal rows in alarm ({len(ours)} sets)", spread(ours[FAR]), spread(by_f1[FAR])
    title = f"True cause first ({len(sets)} sets, {sum(map(_given, sets))} with the graph given)"
    yield title, *versus(causes, "top1", ".0%")


TABLES: dict[str, Callable[[Path], Rows]] = {
    "summary": _summary,
    "alarms": _alarms,
    "rules": _rules,
    "causes": _causes,
    "graphs": _graphs,
    **{name: partial(_side_by_side, name) for name in ("networks", "te-gcn-graph")},
}


def _markdown(rows: Iterable[Sequence[str]]) -> str:
    head, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))


def stale_pages(root: Path) -> dict[Path, str]:
    """The pages with a table that the kept results do not give, and each one's right text."""

    def fill(place: re.Match[str]) -> str:
        return f"{place[1]}\n{_markdown(TABLES[place[2]](root))}\n{place[3]}"

    texts = {
        page: page.read_text("utf-8") for page in (*root.glob("*.md"), *root.glob("docs/*.md"))
    }
    return {page: new for page, old in texts.items() if (new := PLACE.sub(fill, old)) != old}


def publish(root: Path, runs: Iterable[Path] = ()) -> list[Path]:
    """Keep the results of some runs, and rewrite the tables. Gives the files that were written."""
    if not (root / FOLDER).is_dir():
        raise ConfigError(f"There is no {FOLDER} here. Publish from the top of a checkout of cgad.")
    written = [keep(root, run) for run in runs]
    for page, text in stale_pages(root).items():
        with replacing(page) as draft:
            draft.write_text(text, "utf-8")
        written.append(page)
    return written

"""The graph as a picture, drawn without pyplot so that no global state is touched."""

import textwrap
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from cgad.core import files, notes
from cgad.errors import DataError
from cgad.graph.formats import PICTURES
from cgad.graph.links import Link, LinkSet
from cgad.graph.positions import layout

MOST_SIGNALS = 200
MOST_ARROWS = 600

_MOST_LABELLED_ARROWS = 40
_LAGGED, _SAME_ROW, _TEXT, _SELF_LINKED = "#2166ac", "#d95f02", "#333333", "#dbe9f6"


@dataclass
class _Arrow:
    """The links from one signal to another that are drawn as one."""

    lags: list[int] = field(default_factory=list)
    strength: float = 0.0
    confidence: float = 0.0


def draw(graph: LinkSet, path: files.PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in PICTURES:
        raise DataError(
            f"Cannot draw the graph as {path}. End the name with {', '.join(PICTURES)}."
        )
    with warnings.catch_warnings(record=True) as caught, files.replacing(path) as draft:
        warnings.filterwarnings("always", "Glyph .* missing from")
        figure(graph).savefig(draft, format=suffix[1:], dpi=110)
    if any("Glyph" in str(warning.message) for warning in caught):
        notes.note("The picture's font lacks some letters of the signals' names; see the CSV.")


def figure(graph: LinkSet) -> Figure:
    """A box per signal and an arrow per pair, thicker if stronger and paler if less sure."""
    arrows = _arrows(graph)
    degree = Counter(name for source, target, _ in arrows for name in (source, target))
    busiest = set(sorted(graph.signals, key=lambda name: -degree[name])[:MOST_SIGNALS])
    signals = [name for name in graph.signals if name in busiest]
    shown = [key for key in arrows if busiest.issuperset(key[:2])]
    shown = sorted(shown, key=lambda key: -arrows[key].strength)[:MOST_ARROWS]
    places = layout(graph, signals)
    labels = {name: _label(name) for name in signals}

    lines = [label.split("\n") for label in labels.values()] or [[""]]
    cell_width = max(0.9, 0.3 + 0.08 * max(len(line) for label in lines for line in label))
    cell_height = 0.5 + 0.15 * max(map(len, lines))
    right, top = np.max([(0, 0), *places.values()], axis=0) + 0.7
    left, bottom = np.min([(0, 0), *places.values()], axis=0) - 0.7
    width, height = max((right - left) * cell_width, 9), (top - bottom) * cell_height + 0.9
    picture = Figure(figsize=(width, height))
    axes = picture.add_axes((0, 0.5 / height, 1, 1 - 0.9 / height))
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()

    self_linked = {link.source for link in graph.links if link.source == link.target}
    boxes = {name: _box(axes, labels[name], places[name], name in self_linked) for name in signals}
    strongest = max((arrows[key].strength for key in shown), default=0) or 1
    for source, target, oriented in reversed(shown):
        arrow = arrows[source, target, oriented]
        share = arrow.strength / strongest
        colour = _LAGGED if max(arrow.lags) else _SAME_ROW
        bend = 0.16 if oriented else 0.3  # Bent, to pass the boxes that lie in line.
        patch = FancyArrowPatch(
            places[source],
            places[target],
            patchA=boxes[source],
            patchB=boxes[target],
            arrowstyle="-|>" if oriented else "-",
            linestyle="-" if oriented else "--",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=13,
            linewidth=0.7 + 2 * share,
            alpha=_opacity(arrow.confidence),
            color=colour,
        )
        axes.add_artist(patch)
        text = ",".join(map(str, sorted(set(arrow.lags)))) if max(arrow.lags) else ""
        if arrow.confidence < 1:
            text = f"{text} ({arrow.confidence:.0%})".strip()
        if text and len(shown) <= _MOST_LABELLED_ARROWS:
            start, end = np.array(places[source]), np.array(places[target])
            aspect = (width / (right - left)) / cell_height
            x, y = (start + end) / 2 + bend / 2 * (end - start)[::-1] * (1 / aspect, -aspect)
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x, y, text, size=8, color=colour, ha="center", va="center", bbox=backing)

    title = f"{len(graph.signals)} signals, {len(graph.links)} links"
    if graph.predictors:
        title += f" ({len(graph.predictors)} more only predict, and are not drawn)"
    if len(shown) < len(arrows) or len(signals) < len(graph.signals):
        title += f"\nshowing {len(signals)} signals and their {len(shown)} strongest connections"
    picture.suptitle(title, y=1 - 0.12 / height, size=11, color=_TEXT)
    _legend(picture)
    return picture


def _arrows(graph: LinkSet) -> dict[tuple[str, str, bool], _Arrow]:
    arrows: dict[tuple[str, str, bool], _Arrow] = {}
    for source, target, lag, weight, oriented, confidence in map(Link.record, graph.links):
        if source != target:
            key = (target, source, False)
            if oriented or key not in arrows:
                key = (source, target, oriented)
            arrow = arrows.setdefault(key, _Arrow())
            arrow.lags.append(lag)
            arrow.strength = max(arrow.strength, abs(weight))
            arrow.confidence = max(arrow.confidence, confidence)
    return arrows


def _opacity(confidence: float) -> float:
    """Squared, since most links lie near 1, where the eye tells shades apart least."""
    return 0.15 + 0.8 * confidence**2


def _label(name: str) -> str:
    """At most three short lines. A long name loses its middle, since tags differ at the ends."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(name) > 45:
        name = f"{name[:20]}…{name[-24:]}"
    lines = textwrap.wrap(name, 18)
    return "\n".join(lines if len(lines) <= 3 else [name[:15], name[15:30], name[30:]])


def _box(axes: Axes, label: str, place: tuple[float, float], self_linked: bool) -> Patch | None:
    fill = _SELF_LINKED if self_linked else "white"
    style = {"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": _TEXT, "linewidth": 0.8}
    write = partial(axes.text, *place, label, size=9, ha="center", va="center", parse_math=False)
    write(bbox=style)
    # A box learns its size as it is drawn, so the arrows end at an unseen twin drawn before them.
    text = write(bbox={**style, "alpha": 0}, alpha=0, zorder=0)
    return text.get_bbox_patch()


def _legend(picture: Figure) -> None:
    entries = [
        Line2D([], [], color=_LAGGED, label="lagged (rows)"),
        Line2D([], [], color=_SAME_ROW, label="same row"),
        Line2D([], [], color=_SAME_ROW, linestyle="--", label="direction unknown"),
        Line2D([], [], color=_TEXT, alpha=_opacity(0.5), label="less sure (confidence)"),
        Patch(facecolor=_SELF_LINKED, edgecolor=_TEXT, label="follows its own past"),
    ]
    picture.legend(handles=entries, loc="lower center", ncols=5, frameon=False, fontsize=9)

"""Learning from the training tables which columns are signals, what each is, and its scale."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cgad.config.data import DataConfig
from cgad.core.durations import spell_duration
from cgad.core.notes import inform, listing, note
from cgad.core.series import Signals, row_name
from cgad.errors import DataError
from cgad.io.columns.names import require
from cgad.io.table import RowIndex, Table
from cgad.preprocessing import matching, recognition, relations, roles
from cgad.preprocessing.dropouts import spell_limits
from cgad.preprocessing.encoding import Encoder
from cgad.preprocessing.recognition import Column
from cgad.preprocessing.rounding import training_decimals
from cgad.preprocessing.scaling import Scaling, measure
from cgad.preprocessing.sentinels import find_sentinels
from cgad.preprocessing.transforms import Transform

_SENTENCES = {
    "counter": "Counters, of which the rate is watched",
    "trend": "Steady trends, of which the slope is watched",
    "angle": "Angles",
    "log": "Positive and heavy-tailed, so watched on a logarithmic scale",
}


@dataclass
class Profile:
    """What training showed of one signal."""

    transform: Transform = field(default_factory=Transform)
    scaling: Scaling = field(init=False)
    word: str = "plain"
    """Its kind, as ``data.kinds`` names it."""
    interval: int = 1
    anchor: float = 0.0
    decimals: int = 0
    limits: tuple[float, float] = (np.inf, np.inf)


class Profiler:
    """Goes through the columns one at a time, so that no copy of the whole data is made."""

    def __init__(
        self,
        tables: Sequence[Table],
        index: RowIndex,
        encoder: Encoder,
        config: DataConfig,
        step: float,
    ) -> None:
        self._frames, self._index = [table.frame for table in tables], index
        self._encoder, self._config, self._step = encoder, config, step
        names = roles.candidates(self._frames, config)
        roles.check_upright(self._frames, names, config)
        places = [matching.positions_of(names, frame.columns.tolist()) for frame in self._frames]
        self._places = dict(zip(names, np.transpose(places), strict=True))
        self._given = {
            names[require(name, names, "the names in data.kinds", "signal")]: kind
            for name, kind in config.kinds.items()
        }
        self.profiles: dict[str, Profile] = {}
        self.findings: list[str] = []
        """Sentences on what was recognised."""
        self._find_signals()
        if config.recognise:
            self._compare_signals()
        for name, profile in self.profiles.items():
            self._measure(name, profile)
        self._report()

    def signals(self) -> Signals:
        each = list(self.profiles.values())
        kinds, *numbers = zip(*(profile.scaling for profile in each), strict=True)
        centre, scale, resolution = map(np.array, numbers)
        turn = np.array([profile.transform.turn for profile in each])
        if (angles := (turn > 0) & (np.array(kinds) == "continuous")).any():
            # One scale in turns, so that a difference of two prepared angles is an angle.
            shared = np.sqrt(np.mean((scale[angles] / turn[angles]) ** 2)) * turn[angles]
            resolution[angles] *= scale[angles] / shared
            scale[angles] = shared
        return Signals(
            tuple(self.profiles),
            kinds,
            centre,
            scale,
            resolution,
            step=self._step / 1e6,
            transforms=tuple(profile.word for profile in each),
            period=angles * turn / scale,
            anchor=np.array([profile.anchor for profile in each]),
            interval=np.array([profile.interval for profile in each]),
        )

    def _column(self, name: str, sentinels: Sequence[float] = ()) -> Column:
        parts = [
            self._encoder.column(name, frame.iloc[:, at], {})
            if at >= 0
            else np.full(len(frame), np.nan)
            for frame, at in zip(self._frames, self._places[name], strict=True)
        ]
        values = np.concatenate(parts)
        values[np.isinf(values) | np.isin(values, sentinels)] = np.nan
        return Column(name, values, self._index.bounds, self._index.times, self._step)

    def _cleaned(self, name: str) -> Column:
        return self._column(name, self.profiles[name].transform.sentinels)

    def _find_signals(self) -> None:
        config, encoder = self._config, self._encoder
        columns = {
            name: [
                frame.iloc[:, at] for frame, at in zip(self._frames, place, strict=True) if at >= 0
            ]
            for name, place in self._places.items()
        }
        if partial := [name for name, parts in columns.items() if len(parts) < len(self._frames)]:
            note(f"Some runs lack these columns, which count as gaps there: {listing(partial)}.")
        encoder.learn(columns.items(), config, self._given)
        non_signals = {}
        for name in columns:
            column, states = self._column(name), encoder.states.get(name)
            chosen = config.signals or name in self._given
            if not chosen and (role := roles.non_signal_role(name, column.values, states, config)):
                non_signals[name] = role
            elif states is not None:
                self.profiles[name] = Profile(
                    word="state" if config.recognise or chosen else "plain"
                )
            else:
                with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                    self.profiles[name] = self._recognise(column, self._given.get(name))
        roles.note_non_signals(non_signals)

    def _recognise(self, column: Column, given: str | None) -> Profile:
        if given == "plain" or not (given or self._config.recognise):
            return Profile()
        if sentinels := find_sentinels(column.values, self._index.normal):
            self._list_sentinels(column, sentinels)
            column = self._column(column.name, sentinels)
        hold = recognition.hold_interval(column, given == "sparse")
        fresh = replace(column, values=column.transformed(Transform(hold=hold))) if hold else column
        transform = recognition.fit_transform(fresh, given or recognition.recognise(fresh))
        return Profile(transform._replace(sentinels=tuple(sentinels), hold=hold), word="sparse")

    def _list_sentinels(self, column: Column, sentinels: Sequence[float]) -> None:
        for value in sentinels:
            rows = np.flatnonzero(column.values == value)
            first, last = (
                row_name(self._index.clock, self._index.origin, at) for at in rows[[0, -1]]
            )
            self.findings.append(
                f"{column.name!r} reads {value:.10g} in {len(rows):,} training rows, from {first} "
                f"to {last}. That is taken for a sentinel, and counts as a gap."
            )
            note(self.findings[-1])

    def _compare_signals(self) -> None:
        """Decide what one signal alone cannot show."""
        states = self._encoder.states
        numeric = [name for name in self.profiles if name not in states]
        each = [self.profiles[name].transform for name in numeric]
        plain = np.array([one.kind != "counter" and not one.hold for one in each], dtype=bool)
        if plain.all() and not states:
            return
        columns = (self._cleaned(name).values for name in numeric)
        sample = relations.Sample(columns, self._index.bounds[-1], len(numeric))
        for name in set(states).intersection(self.profiles):
            spelled = list(states[name])
            order = sample.state_order(self._column(name).values)
            states[name] = {spelled[old]: float(new) for new, old in enumerate(order)}
        for name, one, simple in zip(numeric, each, plain, strict=True):
            if simple or name in self._given:
                continue
            column = self._cleaned(name)
            if one.kind == "counter":
                # Without restarts, a total goes with whatever else drifts.
                if (column.changes < 0).sum() + len(column.bounds) - 2 >= 3 and (
                    relations.is_followed_in_level(
                        column.values, column.transformed(one), sample, plain
                    )
                ):
                    self.profiles[name].transform = Transform(sentinels=one.sentinels)
            elif relations.is_followed_while_held(column.values, one.hold, sample, plain):
                self.profiles[name].transform = one._replace(hold=0)

    def _measure(self, name: str, profile: Profile) -> None:
        raw, transform = self._cleaned(name), profile.transform
        column = replace(raw, values=raw.transformed(transform))
        scaling = measure(column.values, profile.transform.kind in ("counter", "trend"))
        if name in self._encoder.states and scaling.kind == "continuous":
            scaling = scaling._replace(kind="state")
        if transform.kind in ("counter", "trend") and scaling.kind == "binary":
            scaling = scaling._replace(kind="continuous")  # A rare tick is a count, not a switch.
        interval = recognition.reading_interval(column)
        if profile.word == "sparse":
            profile.interval = interval
            sparse = transform.kind == "plain" and (
                interval > 1 or self._given.get(name) == "sparse"
            )
            profile.word = "sparse" if sparse else transform.kind
        if transform.kind == "angle":
            # The usual ranges start at a multiple of half a turn.
            half, low = transform.turn / 2, raw.readings.min()
            usual = np.floor(low / half + 1e-9) * half
            fits = usual <= low and raw.readings.max() <= usual + 2.002 * half
            profile.anchor = float(usual if fits else low - 1e-9 * half)
        if name not in self._encoder.states:
            deviation = scaling.scale * (np.exp(scaling.centre) if transform.kind == "log" else 1)
            profile.decimals = training_decimals(
                raw.readings, deviation * (scaling.kind != "constant")
            )
        profile.scaling = scaling
        profile.limits = spell_limits(column.values, scaling.kind == "continuous", interval)

    def _report(self) -> None:
        profiles = self.profiles
        if all(profile.scaling.kind == "empty" for profile in profiles.values()):
            raise DataError(
                f"There is no signal to learn from: the columns {listing(self._frames[0].columns)} "
                "are empty or have other roles. Check the file, data.signals and data.ignore."
            )
        for kind, tell in (("empty", note), ("constant", inform)):
            if idle := [name for name, one in profiles.items() if one.scaling.kind == kind]:
                tell(f"Signals that are {kind} in training: {listing(idle)}.")
        groups: dict[str, list[str]] = {}
        for name, profile in profiles.items():
            if profile.word in _SENTENCES:
                groups.setdefault(_SENTENCES[profile.word], []).append(name)
            if (rows := profile.interval) > 1:
                every = spell_duration(rows * self._step / 1e6) if self._step else f"{rows} rows"
                how = "held in between" if profile.transform.hold else "empty in between"
                groups.setdefault(f"Read every {every}, and {how}", []).append(name)
            if profile.word == "state":
                groups.setdefault("States", []).append(name)
        sentences = [f"{head}: {listing(names)}." for head, names in groups.items()]
        if sentences and self._config.recognise:
            sentences[-1] += " data.kinds overrules what was recognised."
        self.findings = sentences + self.findings

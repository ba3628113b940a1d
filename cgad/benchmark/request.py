"""From the options of ``cgad benchmark`` to an experiment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cgad.benchmark.experiment import Experiment, load_experiment, make_experiment
from cgad.benchmark.sources import chosen
from cgad.datasets import DATASETS, datasets_in
from cgad.datasets.plain import LAYOUT, is_plain
from cgad.datasets.simulators import SIMULATORS
from cgad.errors import ConfigError, DataError


@dataclass(frozen=True)
class Request:
    """Each list that is not empty narrows or replaces that part of the experiment."""

    experiment: str | None
    presets: list[str]
    variants: list[str]
    datasets: list[str]
    entities: list[str]
    seeds: list[int]
    measures: list[str]

    def resolve(self, data: Path) -> Experiment:
        content = self._from_options(data) if self.experiment is None else self._from_file()
        if self.entities and len({_kind(source) for source in content["datasets"]}) > 1:
            raise ConfigError("--entity picks within one data set. Name that with --dataset.")
        for key, values in {"entities": self.entities, "measures": self.measures}.items():
            for source in content["datasets"] if values else ():
                source[key] = values
        if self.seeds:
            content["seeds"] = self.seeds
        return make_experiment(content, "the options")

    def _from_options(self, data: Path) -> dict[str, Any]:
        if self.variants:
            raise ConfigError("--variant picks from an --experiment. Without one, use --preset.")
        names = self.datasets or datasets_in(data)
        if not names:
            raise DataError(
                f"There is no data set in {data}. Give their folder with --data, or learn where "
                f"to get one with --dataset NAME: {', '.join(DATASETS)}. A set of your own is "
                f"a folder there with {LAYOUT}."
            )
        return {
            "variants": {name: {"preset": name} for name in self.presets or ["default"]},
            "datasets": [
                {"simulator" if name in SIMULATORS and not is_plain(data / name) else "name": name}
                for name in dict.fromkeys(names)
            ],
        }

    def _from_file(self) -> dict[str, Any]:
        content = load_experiment(str(self.experiment)).model_dump()
        variants, sources = content["variants"], content["datasets"]
        chosen("The experiment", "variant", list(variants), self.variants)
        kinds = [_kind(source) for source in sources]
        labels = [source["label"] for source in sources if source["label"]]
        chosen("The experiment", "data set", list(dict.fromkeys(labels + kinds)), self.datasets)
        content["variants"] = {name: variants[name] for name in self.variants or variants}
        for name in self.presets:
            content["variants"].setdefault(name, {"preset": name})
        if self.datasets:
            content["datasets"] = [s for s in sources if {s["label"], _kind(s)} & {*self.datasets}]
        return content


def _kind(source: dict[str, Any]) -> str:
    return source.get("name") or source["simulator"]

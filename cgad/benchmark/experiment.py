"""What an experiment file holds: variants of the detector, data sets, seeds and measures."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from cgad.config import conf_folder, read_yaml
from cgad.config.base import Section
from cgad.errors import ConfigError

GraphChoice = Literal["true", "discovered", "full", "wrong", "empty"]


class Variant(Section):
    """One column of the table."""

    preset: str = "default"
    config: dict[str, Any] = Field(default_factory=dict)
    """Settings laid over the preset and over the experiment's own."""
    graph: GraphChoice | None = None
    """By default the graph is discovered, unless the data set's protocol gives one."""

    @field_validator("graph", mode="before")
    @classmethod
    def _unquoted_true(cls, value: Any) -> Any:
        return "true" if value is True else value


class Source(Section):
    """A public data set or a simulator, or a part of one."""

    name: str | None = None
    simulator: str | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The simulator's parameters. Its seed is that of the run."""
    label: str | None = None
    """Its name in the table."""
    entities: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()
    """The test recordings to evaluate, such as TEP's ``d04``."""
    signal: str | None = None
    """The signal whose own score the ``signal_`` measures evaluate."""
    early_rows: int = Field(300, ge=1, le=10**9)
    """How many anomalous rows ``signal_rank_early`` covers."""
    measures: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return self.name or self.simulator or ""

    @property
    def title(self) -> str:
        return self.label or self.kind

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if bool(self.name) == bool(self.simulator):
            raise ValueError("give either a name or a simulator")
        if self.name and self.parameters:
            raise ValueError("only a simulator takes parameters")
        if "seed" in self.parameters or "name" in self.parameters:
            raise ValueError("a simulator takes its seed from seeds, and has no name parameter")
        return self


class Experiment(Section):
    """Every variant is run on every data set with every seed."""

    variants: dict[str, Variant] = Field(min_length=1)
    datasets: tuple[Source, ...] = Field(min_length=1)
    seeds: tuple[Annotated[int, Field(ge=0, lt=2**32)], ...] = Field((0,), min_length=1)
    measures: tuple[str, ...] = ()
    """For data sets that name none. By default, those of each one's protocol."""
    config: dict[str, Any] = Field(default_factory=dict)
    """Settings for every variant."""

    @model_validator(mode="after")
    def _check_titles(self) -> Self:
        titles = [source.title for source in self.datasets]
        if twice := [title for title in titles if titles.count(title) > 1]:
            raise ValueError(f"{twice[0]!r} is listed twice; give each a label of its own")
        return self


def make_experiment(content: dict[str, Any], origin: str) -> Experiment:
    try:
        return Experiment.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "its data sets"
        unknown = problem["type"] == "extra_forbidden"
        reason = "no such key" if unknown else problem["msg"].removeprefix("Value error, ")
        raise ConfigError(
            f"In {origin}, at {where}: {reason}. docs/benchmarks.md describes experiments."
        ) from None


def load_experiment(name: str) -> Experiment:
    """Read an experiment of ``conf/experiments`` by its name, or any other by its path."""
    shipped = {path.stem: path for path in sorted(conf_folder().glob("experiments/*.yaml"))}
    if name not in shipped and not Path(name).is_file():
        raise ConfigError(
            f"There is no experiment {name!r}. Give a YAML file, or one of: {', '.join(shipped)}."
        )
    path = shipped.get(name, Path(name))
    return make_experiment(read_yaml(path), str(path))

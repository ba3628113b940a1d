"""The unit of work: one variant, trained and evaluated on one entity with one seed."""

from dataclasses import dataclass
from pathlib import Path

from cgad.benchmark.experiment import GraphChoice, Source
from cgad.benchmark.figures import Figures
from cgad.benchmark.measures import Trial, measure
from cgad.benchmark.sources import given_graph, load_entity
from cgad.config import Config
from cgad.config.linear import LinearConfig
from cgad.fleet.cache import digest, read_record, write_record
from cgad.fleet.jobs import check_shared
from cgad.graph import dump_graph, load_graph
from cgad.io.reader import ordered_table
from cgad.training.run import fit_pipeline


@dataclass(frozen=True)
class Cell:
    variant: str
    config: Config
    graph: GraphChoice | None
    source: Source
    entity: str
    measures: tuple[str, ...]
    data: Path
    version: str
    """Names the state of the data set's files."""
    graphs: Path
    """Where discovered graphs are kept, for the variants that would find the same one."""

    @property
    def key(self) -> str:
        """Everything that the figures depend on, and so no name or label."""
        protocol = self.source.model_dump(exclude={"label", "entities", "measures"})
        return digest(self.config.model_dump(), self.graph, protocol, self.entity, self.version)

    @property
    def graph_key(self) -> str:
        settings = self.config.model_dump(include={"seed", "data", "graph", "discovery"})
        return digest(settings, self.source.kind, self.source.parameters, self.entity, self.version)

    def __call__(self) -> Figures:
        config = self.config
        check_shared(self.graphs.parent)
        entity = load_entity(self.source, self.data, self.entity, config.seed)
        known = given_graph(self.source, entity, self.graph)
        # A known graph would prevent a second search, or one for further parents.
        model = config.model
        searches = isinstance(model, LinearConfig) and (model.terms or model.incidents)
        shares_graph = known is None and not config.cleaning.share and not searches
        path = self.graphs / f"{self.graph_key}.json"
        if shares_graph and (kept := read_record(path, self.graph_key)):
            known = load_graph(kept)
        runs = [ordered_table(run, config.data) for run in entity.train]
        pipeline = fit_pipeline(runs, config, known, None, False)
        assert pipeline is not None, "only a distributed run has ranks without a model"
        if known is None and shares_graph:
            write_record(path, self.graph_key, dump_graph(pipeline.graph))
        return measure(Trial(pipeline, entity, self.source, config.seed), self.measures)

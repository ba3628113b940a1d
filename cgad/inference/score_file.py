"""Scoring a file into files, chunk by chunk, with memory that does not grow with its length."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from cgad.core import progress
from cgad.inference.scorer import Scorer
from cgad.inference.write_results import Totals, write_results
from cgad.io import read_chunks
from cgad.pipeline import Pipeline
from cgad.results import Result


def score_file(pipeline: Pipeline, path: Path, out: Path | None, events: Path | None) -> Totals:
    """Score ``path``, writing the scores to ``out`` and the events to ``events`` as CSV."""
    chunks = read_chunks(path, pipeline.config.data, pipeline.preparer.schema)
    with closing(chunks), Scorer(pipeline).updates(chunks) as results:
        return write_results(_counted(results), out, events)


def _counted(results: Iterable[Result]) -> Iterator[Result]:
    with progress.task("Scoring rows") as advance:
        for result in results:
            yield result
            advance(len(result.score))

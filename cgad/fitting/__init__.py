"""A training run, from tables to a pipeline: its folder, its processes and its tracking."""

from cgad.fitting.rebuild import load_checkpoint
from cgad.fitting.run import fit_pipeline, record_model
from cgad.fitting.tracking import record_evaluation

__all__ = ["fit_pipeline", "load_checkpoint", "record_evaluation", "record_model"]

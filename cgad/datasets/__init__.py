"""Benchmark data: public sets in their published layouts, and any set in the plain layout."""

from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.registry import DATASETS, datasets_in, find_dataset

__all__ = ["DATASETS", "Dataset", "Entity", "Incident", "Recording", "datasets_in", "find_dataset"]

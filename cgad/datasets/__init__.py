"""Public benchmark data, read in its published layout and split by a fixed protocol."""

from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.registry import DATASETS, find_dataset

__all__ = ["DATASETS", "Dataset", "Entity", "Incident", "Recording", "find_dataset"]

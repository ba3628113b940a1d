"""An isolation forest, grown by scikit-learn and kept as plain arrays instead of a pickle."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from cgad.config.classical import IsolationForestConfig
from cgad.core.evidence import Evidence
from cgad.core.series import Array, StateDict
from cgad.models.base import Job, WindowModel
from cgad.models.baselines.joint import joint_evidence

_CELLS = 1 << 18
"""The most (point, tree) pairs walked at once."""


def _search_length(points: Array) -> Array:
    """The mean depth at which a random binary tree isolates one of so many points."""
    harmonic = np.log(np.maximum(points - 1.0, 1)) + np.euler_gamma
    return np.where(points > 2, 2 * harmonic - 2 * (points - 1) / points, points - 1.0)


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, end to end. A leaf is its own child."""

    roots: Array
    children: Array
    """[nodes, 2], where a point goes if it is at most the cut, and if it is above."""
    feature: Array
    cut: Array
    length: Array
    """[nodes], the path length of a point that ends here, over that of a typical point."""
    depth: int

    @classmethod
    def fit(cls, points: Array, trees: int = 100, sample: int = 256, seed: int = 0) -> Self:
        """Grow a forest on [points >= 2, features]."""
        from sklearn.ensemble import IsolationForest

        sample = min(sample, len(points))
        forest = IsolationForest(n_estimators=trees, max_samples=sample, random_state=seed)
        grown = [estimator.tree_ for estimator in forest.fit(points).estimators_]
        sizes = [tree.node_count for tree in grown]
        roots = np.cumsum([0, *sizes[:-1]])

        def joined(name: str) -> Array:
            return np.concatenate([getattr(tree, name) for tree in grown])

        children = np.column_stack([joined("children_left"), joined("children_right")])
        leaf = children[:, 0] < 0
        children += np.repeat(roots, sizes)[:, None]
        children[leaf] = np.flatnonzero(leaf)[:, None]
        depths = np.concatenate([tree.compute_node_depths() - 1 for tree in grown])
        length = depths + _search_length(joined("n_node_samples"))
        length /= _search_length(np.array(sample))
        feature = np.where(leaf, 0, joined("feature"))
        return cls(roots, children, feature, joined("threshold"), length, int(depths.max()))

    def score(self, points: Array) -> Array:
        """[points], between 0 and 1; higher is easier to isolate."""
        # The trees were cut in single precision.
        largest = np.finfo(np.float32).max
        points = np.clip(points, -largest, largest).astype(np.float32)
        lengths = np.empty(len(points))
        block = max(_CELLS // len(self.roots), 1)
        for at in range(0, len(points), block):
            part = points[at : at + block]
            node = np.tile(self.roots, (len(part), 1))
            for _ in range(self.depth):
                above = np.take_along_axis(part, self.feature[node], axis=1) > self.cut[node]
                node = self.children.take(2 * node + above)
            lengths[at : at + block] = self.length[node].mean(axis=1)
        return 2.0**-lengths

    def state_dict(self) -> StateDict:
        return asdict(self)

    @classmethod
    def load(cls, state: StateDict) -> Self:
        return cls(**state)


class IsolationForestModel(WindowModel):
    """The forest's score, plus how far the row lies outside the training range.

    Every cut falls inside that range, so to the forest alone a reading far beyond it is no worse
    than the most extreme normal one.
    """

    config: IsolationForestConfig

    def fit(self, job: Job) -> None:
        rows = job.data.values[~job.held_out]
        self.forest = Forest.fit(rows, self.config.trees, self.config.sample, job.config.seed)
        self.low, self.high = rows.min(axis=0), rows.max(axis=0)

    def evidence(self, windows: Array, seen: Array, age: Array) -> Evidence:
        rows = windows[:, -1]
        beyond = np.abs(rows - rows.clip(self.low, self.high)) / np.maximum(self.high - self.low, 1)
        return joint_evidence(rows, seen[:, -1], self.forest.score(rows) + beyond.max(axis=1))

    def state_dict(self) -> StateDict:
        return {"forest": self.forest.state_dict(), "low": self.low, "high": self.high}

    def load(self, state: StateDict) -> None:
        self.forest, self.low, self.high = Forest.load(state["forest"]), state["low"], state["high"]

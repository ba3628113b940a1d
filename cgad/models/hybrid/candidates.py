"""Which residuals a network could improve, and from which cells of the linear model's table."""

from collections import defaultdict

from cgad.graph import parents_of
from cgad.models.density.inputs import WINDOW
from cgad.models.linear import LinearModel
from cgad.models.linear.description import readings
from cgad.stats.regression import Variable
from cgad.stats.views import MECHANISM, PARENTS

CVAE, CONVOLUTION = "cvae", "convolution"

Member = tuple[int, int]
"""A view and a signal: one residual of the linear model, and one member of an ensemble."""
Candidates = dict[Member, list[Variable]]

_MOST_INPUTS = 16
_MOST_PARENTS = 3
"""A window of each makes 96 inputs, about as many as some thousand rows can support."""
_LEAD = 8
"""A window begins this many rows before the lag, which marks a response's peak, not its start."""


def candidates(linear: LinearModel, kind: str) -> Candidates:
    """The inputs that a network of this kind reads, for each member that has any."""
    parents, varying = parents_of(linear.graph), linear.signals.varying
    continuous, found = linear.signals.of_kind("continuous"), {}
    for view in (MECHANISM, PARENTS):
        for target, used in enumerate(linear.inputs(view)):
            linked = sorted({x for x in parents[target] if x[0] != target and varying[x[0]]})
            if kind == CVAE:
                # With the parents that the linear model dropped: a product has no linear effect.
                cells = [*used, *(x for x in linked if x not in used)]
                cells = cells[: max(len(used), _MOST_INPUTS)]
            else:
                cells = _windows(linear, target, linked)
            if cells and continuous[target]:
                found[view, target] = cells
    return found


def _windows(linear: LinearModel, target: int, linked: list[Variable]) -> list[Variable]:
    """``WINDOW`` rows of each of the weightiest parents round its weightiest lag, latest first."""
    weights: dict[Variable, float] = defaultdict(float, dict.fromkeys(linked, 0.0))
    for each in readings(linear.mechanisms, PARENTS, target):
        if target != each.column < len(linear.signals):
            weights[each.column, each.lag] += abs(each.weight)
    firsts: dict[int, int] = {}
    # Rounded, so that a change of unit cannot tip the choice between equals.
    for source, lag in sorted(weights, key=lambda cell: -round(weights[cell], 6)):
        # The present row is read only where a link has it, since it may be an effect.
        firsts.setdefault(source, max(lag - _LEAD, int((source, 0) not in weights)))
    chosen = list(firsts.items())[:_MOST_PARENTS]
    return [(source, first + back) for source, first in chosen for back in range(WINDOW)]

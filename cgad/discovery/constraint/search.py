"""PCMCI, PCMCI+ and PC: tigramite's searches, with tests answered from one matrix.

References:
    J. Runge, P. Nowack, M. Kretschmer, S. Flaxman and D. Sejdinovic, "Detecting and quantifying
    causal associations in large nonlinear time series datasets", Science Advances 5(11),
    eaau4996, 2019 (PCMCI).
    J. Runge, "Discovering contemporaneous and lagged causal relations in autocorrelated nonlinear
    time series datasets", Uncertainty in Artificial Intelligence, 1388-1397, 2020 (PCMCI+).
"""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from tigramite.data_processing import DataFrame

from cgad.config.discovery import PcConfig, PcmciConfig, PcmciPlusConfig
from cgad.core import notes, progress
from cgad.core.series import Array
from cgad.discovery.constraint.searcher import Searcher
from cgad.discovery.correlation import Correlation, correlate
from cgad.discovery.parcorr import MatrixParCorr, Node, TooManyTestsError
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.screening import screen, screening_note

Settings = PcmciPlusConfig | PcmciConfig | PcConfig

MOST_TESTS = 250_000
"""Where a full search gives way to a screened one: a count, so that every machine agrees."""
_TESTS_PER_LINK = 4
_FEW_SIGNALS = 12
_CROWDED = 0.25
"""With this share of the signals crowded by predictors, a full search is not worth starting."""
_SCREEN_ALPHA = 0.05
_AUTOMATIC_LEVELS = 5


def search(problem: Problem, settings: Settings) -> list[Edge]:
    """Run the search in full where that is quick, and otherwise on screened candidates."""
    correlation = correlate(problem, 2 * problem.max_lag, settings.test == "robust_parcorr")
    allowed = problem.allowed.copy()
    if isinstance(settings, PcmciConfig) and not settings.same_row:
        allowed[:, :, 0] = False
    level = _SCREEN_ALPHA if settings.alpha == "auto" else max(settings.alpha, _SCREEN_ALPHA)
    screened = cache(lambda: screen(correlation, allowed, settings.candidates, level))
    wide = allowed.sum() * _TESTS_PER_LINK > MOST_TESTS
    # PCMCI tries one set of conditions of each size; the others try every set.
    exhaustive = not isinstance(settings, PcmciConfig)
    dense = exhaustive and problem.width > _FEW_SIGNALS and screened().crowded > _CROWDED

    with progress.task("Testing links"):
        if settings.screen == "never":
            if wide or dense:
                notes.note(
                    f"A full search among {problem.width} signals with so many possible links may "
                    "take hours. With discovery.screen set to 'auto' it takes seconds."
                )
            return _edges(run(correlation, settings, allowed))
        if settings.screen == "auto":
            if not wide and not dense:
                automatic = "auto" in (settings.alpha, getattr(settings, "pc_alpha", None))
                budget = MOST_TESTS * (_AUTOMATIC_LEVELS if automatic else 1)
                with suppress(TooManyTestsError):
                    return _edges(run(correlation, settings, allowed, budget=budget))
            remark = screening_note(problem.width, settings.candidates)
            notes.note(f"{remark} discovery.candidates keeps more.")
        return _edges(run(correlation, settings, screened().kept, screened().strongest))


def run(
    correlation: Correlation,
    settings: Settings,
    allowed: Array,
    conditions: Array | None = None,
    budget: float = math.inf,
) -> dict[str, Any]:
    """tigramite's ``graph``, ``val_matrix`` and ``p_matrix``, each [source, target, lag]."""
    width, _, lags = allowed.shape
    shape_only = DataFrame(np.zeros((max(width, 2 * lags), width)))
    searcher = Searcher(shape_only, MatrixParCorr(correlation, budget), conditions)
    unrestricted = allowed.sum() == allowed.size - width
    options = {
        "link_assumptions": None if unrestricted else _assumptions(allowed),
        "tau_max": lags - 1,
    }
    if isinstance(settings, PcmciConfig):
        level = settings.pc_alpha or settings.alpha
        return searcher.run_pcmci(
            pc_alpha=None if level == "auto" else level, alpha_level=settings.alpha, **options
        )
    if isinstance(settings, PcConfig):
        return searcher.run_pcalg(
            pc_alpha=settings.alpha, contemp_collider_rule="majority", **options
        )
    if settings.alpha != "auto":
        return searcher.run_pcmciplus(pc_alpha=settings.alpha, **options)
    results = searcher.run_pcmciplus(pc_alpha=None, **options)
    notes.inform(f"Chose alpha = {results['optimal_alpha']} by AIC.")
    return results


def _assumptions(allowed: Array) -> dict[int, dict[Node, str]]:
    """The candidates in tigramite's form. A same-row pair is one if either direction is."""
    either = allowed.copy()
    either[:, :, 0] |= allowed[:, :, 0].T
    return {
        target: {
            (source, -lag): "-?>" if lag else "o?o"
            for source, lag in np.argwhere(either[:, target]).tolist()
        }
        for target in range(len(allowed))
    }


def _edges(results: dict[str, Any]) -> list[Edge]:
    marks, values = results["graph"], results["val_matrix"]
    return [
        Edge(i, j, lag, float(values[i, j, lag]), bool(marks[i, j, lag] == "-->"))
        for i, j, lag in np.argwhere(marks != "").tolist()
        if marks[i, j, lag] == "-->" or (marks[i, j, lag] != "<--" and i < j)
    ]

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score, roc_curve

from cgad.metrics.research import best_f1, composite_f1, point_adjusted_f1, tpr_at_fpr, vus_pr

cases = (
    st.lists(st.tuples(st.booleans(), st.integers(0, 6)), min_size=2, max_size=25)
    .map(lambda rows: tuple(map(np.array, zip(*rows, strict=True))))
    .filter(lambda case: case[0].any() and not case[0].all())
)


def stretches(labels):
    groups = groupby(range(len(labels)), labels.__getitem__)
    return [list(rows) for anomalous, rows in groups if anomalous]


@given(cases, st.sampled_from([0, 0.1, 0.5, 1]))
def test_tpr_is_read_off_the_roc_curve(case, limit):
    fpr, tpr, _ = roc_curve(*case, drop_intermediate=False)
    assert tpr_at_fpr(*case, limit) == pytest.approx(tpr[fpr <= limit].max())


@given(cases)
def test_best_and_point_adjusted_f1_against_trying_each_threshold(case):
    labels, score = case
    plain, adjusted = [], []
    for threshold in set(score):
        alarm = score >= threshold
        plain.append(f1_score(labels, alarm))
        for rows in stretches(labels):
            alarm[rows] = alarm[rows].any()
        adjusted.append(f1_score(labels, alarm))
    assert best_f1(labels, score) == pytest.approx(max(plain))
    assert point_adjusted_f1(labels, score) == pytest.approx(max(adjusted))


def test_point_adjustment_flatters_a_random_scorer():
    labels = np.arange(20_000) % 5000 < 500
    score = np.random.default_rng(0).random(len(labels))
    assert best_f1(labels, score) < 0.2 < 0.9 < point_adjusted_f1(labels, score)


def test_composite_f1_joins_row_precision_with_event_recall():
    labels = np.array([1, 1, 1, 0, 0, 1, 1, 0], dtype=bool)
    alarm = np.array([1, 1, 0, 1, 0, 0, 0, 0], dtype=bool)
    assert composite_f1(labels, alarm) == pytest.approx(2 / (3 / 2 + 2))
    assert composite_f1(labels, ~labels) == 0


def slow_range_ap(labels, score, width):
    """From the definition, a row and a threshold at a time."""
    events, area, last = stretches(labels), 0, 0
    credit, regions = np.zeros(len(labels)), []
    for event in events:
        distance = np.abs(np.arange(len(labels))[:, None] - event).min(axis=1)
        near = distance <= width // 2
        credit[near] += np.sqrt(1 - distance[near] / max(width, 1))
        if regions and (regions[-1] & near).any():
            near = near | regions.pop()
        regions.append(near)
    credit = credit.clip(max=1)
    for threshold in sorted(set(score), reverse=True):
        alarm = score >= threshold
        positives = labels.sum() + credit[alarm & ~labels].sum() / 2
        found = np.mean([alarm[region].any() for region in regions])
        recall = min(credit[alarm].sum() / positives, 1) * found
        area, last = area + (recall - last) * credit[alarm].mean(), recall
    return area


@given(cases)
def test_vus_pr_against_its_definition(case):
    expected = np.mean([slow_range_ap(*case, width) for width in range(7)])
    assert vus_pr(*case, window=6) == pytest.approx(expected)


def test_vus_pr_forgives_a_near_miss_but_not_across_recordings():
    labels, score = np.arange(200) // 10 == 10, 1.0 * (np.arange(200) // 10 == 9)
    assert vus_pr(labels, 1.0 * labels) == pytest.approx(1)
    assert vus_pr(labels, score) > 0.5 > vus_pr(labels, score, starts=[0, 100])
    assert vus_pr(labels & False, score) is None


def test_vus_pr_equals_the_value_that_tsb_ad_1_5_gives():
    rows = np.arange(200)
    labels = (rows // 10 == 4) | (rows // 10 == 6) | (rows >= 195)
    assert vus_pr(labels, rows * 37 % 101 + 40 * labels, window=24) == pytest.approx(0.6731522514)

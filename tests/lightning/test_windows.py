from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from cgad.config.training import TrainingConfig
from cgad.core.series import Runs
from cgad.errors import DataError
from cgad.lightning.windows import PreparedDataModule, Windows


def numbered(lengths):
    """Runs whose one signal is the row's number."""
    rows = np.arange(sum(lengths), dtype=float)[:, None]
    signals = Runs.from_arrays([rows]).signals
    return Runs(rows, np.ones_like(rows, dtype=bool), np.cumsum([0, *lengths]), signals)


def ends(batches):
    return [int(end) for windows, _ in batches for end in windows[:, -1, 0]]


def module(rows, held, rank=0, world=1, epoch=0, stretch=1, **settings):
    held_out = np.arange(rows) >= rows - held
    windows = PreparedDataModule(numbered([rows]), held_out, 2, TrainingConfig(**settings), 0)
    windows.trainer = SimpleNamespace(global_rank=rank, world_size=world, current_epoch=epoch)
    windows.trainer.state = SimpleNamespace(status="running")
    windows.trainer.lightning_module = SimpleNamespace(_stretch=stretch)
    return windows


@given(st.lists(st.integers(1, 9), min_size=2, max_size=5), st.integers(0, 6), st.integers(0, 99))
def test_windows_match_a_walk_back_that_stops_at_runs_and_held_out_rows(lengths, history, seed):
    data = numbered(lengths)
    held_out = np.random.default_rng(seed).permutation(len(data)) < max(1, len(data) // 3)
    values, seen = Windows(data, held_out).cut(torch.arange(len(data)), history)
    for end in range(len(data)):
        rows = [end]
        while len(rows) <= history and rows[0] not in data.bounds:
            if held_out[rows[0] - 1] and not held_out[end]:
                break
            rows.insert(0, rows[0] - 1)
        missing = history + 1 - len(rows)
        assert values[end, :, 0].tolist() == [rows[0]] * missing + rows
        assert seen[end, :, 0].tolist() == [False] * missing + [True] * len(rows)


def test_an_epoch_sees_each_training_row_once_in_a_new_order():
    first, second = (
        ends(module(100, 25, epoch=epoch, batch_size=16).train_dataloader()) for epoch in (0, 1)
    )
    assert sorted(first) == sorted(second) == list(range(75))
    assert first != second


@given(st.integers(1, 40), st.integers(1, 3), st.sampled_from([None, 1, 4]))
def test_stretches_fill_the_same_steps_with_about_as_many_windows(size, world, most):
    settings = {"world": world, "batch_size": size, "steps_per_epoch": most}
    single, shared = (module(100, 25, stretch=n, **settings).train_dataloader() for n in (1, 8))
    batches, stretch = [windows for windows, _ in shared], min(8, size)
    assert len(batches) == len(shared) == len(single)
    assert all(len(each) and each.shape[1] == 2 + stretch and each.max() < 75 for each in batches)
    assert 0 <= stretch * sum(map(len, batches)) - len(ends(single)) < stretch


@pytest.mark.parametrize("held", [1, 25])
def test_processes_take_equal_steps_and_share_out_the_held_out_rows(held):
    ranks = [module(100, held, rank, 3, batch_size=8) for rank in range(3)]
    assert len({len(list(each.train_dataloader())) for each in ranks}) == 1
    assert {end for each in ranks for end in ends(each.train_dataloader())} == {*range(100 - held)}
    validated = [end for each in ranks for end in ends(each.val_dataloader())]
    assert sorted(validated) == list(range(100 - held, 100))


def test_a_cap_bounds_both_passes():
    capped = module(10_000, 2_000, batch_size=10, steps_per_epoch=3)
    assert [len(windows) for windows, _ in capped.train_dataloader()] == [10, 10, 10]
    validated = ends(capped.val_dataloader())
    assert (len(validated), validated[0], validated[-1]) == (30, 8_000, 9_999)


def test_nothing_held_out_is_an_error():
    with pytest.raises(DataError, match="holdout"):
        module(10, 0)

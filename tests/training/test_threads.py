import logging
import os
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from threadpoolctl import threadpool_info

import cgad
from cgad.core.process_state import ignored_warnings
from tests.plants import faulty, plant

NORMAL, NEW = plant(300, seed=0), faulty()


def shared_state():
    return (
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        random.getstate(),
        torch.get_num_threads(),
        [pool["num_threads"] for pool in threadpool_info()],
        dict(os.environ),
        [(each.level, [*each.filters]) for each in map(logging.getLogger, ("cgad", "lightning"))],
        logging.getLogger("lightning.pytorch").level,
        [entry for entry in warnings.filters if entry[0] == "ignore" and entry[3]],
    )


def test_fits_in_threads_give_the_models_of_fits_in_sequence():
    def scores(preset, seed):
        settings = {"seed": seed, "training": {"epochs": 2, "batch_size": 32}}
        if preset == "cvae":
            settings["discovery.kind"] = "granger_lasso"
        return cgad.Detector(preset, settings).fit(NORMAL).score(NEW).score

    work = ["vae", "vae", "cvae", "fast"], [0, 1, 2, 3]
    expected, before = list(map(scores, *work)), shared_state()
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(scores, *work)), expected)
    assert shared_state() == before


def test_overlapping_blocks_keep_their_own_filters_and_leave_none(recwarn):
    entered, left, before = threading.Event(), threading.Event(), [*warnings.filters]

    def later():
        with ignored_warnings(UserWarning):
            entered.set()
            left.wait()
            warnings.warn("hidden", stacklevel=1)

    with ignored_warnings(UserWarning):
        (thread := threading.Thread(target=later)).start()
        entered.wait()
    left.set()
    thread.join()
    assert (warnings.filters, recwarn.list) == (before, [])

"""Training leaves the garbage collector as it found it."""

import gc

import pytest

from cgad.core.process_state import ALLOCATIONS, collecting_seldom


@pytest.mark.parametrize(("own", "within"), [(700, ALLOCATIONS), (0, 0), (10**6, 10**6)])
def test_the_threshold_is_only_raised_and_is_put_back_after_an_error(own, within):
    before = gc.get_threshold()
    gc.set_threshold(own, 3, 4)
    try:
        with pytest.raises(KeyError), collecting_seldom():
            assert gc.get_threshold() == (within, 3, 4)
            raise KeyError
        assert gc.get_threshold() == (own, 3, 4)
    finally:
        gc.set_threshold(*before)

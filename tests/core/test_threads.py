import threading
from itertools import count, islice

import pytest

from cgad.core import notes
from cgad.core.threads import ahead


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("length", [0, 1, 2, 50])
def test_the_items_come_in_order(length, most):
    with ahead(range(length), most) as items:
        assert list(items) == list(range(length))


def test_notes_and_errors_reach_the_caller_after_the_items_before_them():
    def source():
        yield from range(3)
        notes.note("late")
        raise KeyError("broken")

    taken = []
    with notes.collect() as said, ahead(source()) as items, pytest.raises(KeyError, match="broken"):
        taken.extend(items)
    assert (taken, said) == ([0, 1, 2], ["late"])


def test_leaving_early_closes_the_source_and_ends_the_thread():
    made, before = [], set(threading.enumerate())

    def source():
        try:
            for at in count():
                made.append(at)
                yield at
        finally:
            made.append("closed")

    with ahead(source(), 3) as items:
        assert list(islice(items, 5)) == [0, 1, 2, 3, 4]
    assert made[-1] == "closed" and made[-2] <= 4 + 3
    assert set(threading.enumerate()) <= before

import signal
import threading
import time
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


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals for threads")
def test_repeated_interrupts_still_close_the_source_once_its_step_is_over():
    main, waited_for, steps = threading.get_ident(), threading.Event(), []

    def source():
        try:
            yield 0
            waited_for.wait()
            for _ in range(3):
                time.sleep(0.1)
                signal.pthread_kill(main, signal.SIGINT)
            time.sleep(0.1)
            steps.append("made")
            yield 1
        finally:
            steps.append("closed")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), ahead(source()) as items:
            for _ in items:
                waited_for.set()
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["made", "closed"]

import threading

import pytest

from rigtrace.core.thread_pool import Errand, at_leisure, core_count, gather, in_parallel

needs_two = pytest.mark.skipif(core_count() < 2, reason="there is no spare core")


def test_nested_calls_keep_their_order():
    table = in_parallel(lambda a: in_parallel(lambda b: (a, b), range(5)), range(7))
    assert table == [[(a, b) for b in range(5)] for a in range(7)]
    assert in_parallel(str, []) == []


def test_an_errand_is_run_once_whoever_asks():
    calls = []
    errands = [at_leisure(Errand(lambda n=n: calls.append(n) or n)) for n in range(200)]
    assert gather(errands) == [errand.result() for errand in errands] == list(range(200))
    assert sorted(calls) == list(range(200))


def test_an_error_reaches_whoever_wants_the_result():
    with pytest.raises(ZeroDivisionError):
        gather([at_leisure(Errand(lambda: 1 / 0))])
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / n, [3, 2, 1, 0, 4])


def test_a_cancelled_errand_is_never_run():
    calls = []
    errand = Errand(lambda: calls.append(1))
    assert errand.cancel()
    errand.run()
    assert errand.done and not calls


@needs_two
def test_a_spare_core_works_unasked_and_the_waiting_caller_does_later_work():
    started, go_on = threading.Semaphore(0), threading.Event()

    def block():
        started.release()
        return go_on.wait(60)

    busy = [at_leisure(Errand(block)) for _ in range(core_count() - 1)]
    assert all(started.acquire(timeout=60) for _ in busy)
    assert in_parallel(abs, [-1, -2]) == [1, 2]  # with every other thread taken
    at_leisure(Errand(go_on.set))
    assert all(gather(busy))

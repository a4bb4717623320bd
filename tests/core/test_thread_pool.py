import threading

import pytest

from rigtrace.core.thread_pool import Future, core_count, gather, parallel_map, submit

needs_two = pytest.mark.skipif(core_count() < 2, reason="there is no spare core")


def test_nested_calls_keep_their_order():
    table = parallel_map(lambda a: parallel_map(lambda b: (a, b), range(5)), range(7))
    assert table == [[(a, b) for b in range(5)] for a in range(7)]
    assert parallel_map(str, []) == []


def test_a_future_is_run_once_whoever_asks():
    calls = []
    futures = [submit(Future(lambda n=n: calls.append(n) or n)) for n in range(200)]
    assert gather(futures) == [future.result() for future in futures] == list(range(200))
    assert sorted(calls) == list(range(200))


def test_an_error_reaches_whoever_wants_the_result():
    with pytest.raises(ZeroDivisionError):
        gather([submit(Future(lambda: 1 / 0))])
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, [3, 2, 1, 0, 4])


def test_a_cancelled_future_is_never_run():
    calls = []
    future = Future(lambda: calls.append(1))
    assert future.cancel()
    future.run()
    assert future.done and not calls


@needs_two
def test_a_spare_core_works_unasked_and_the_waiting_caller_does_later_work():
    started, go_on = threading.Semaphore(0), threading.Event()

    def block():
        started.release()
        return go_on.wait(60)

    busy = [submit(Future(block)) for _ in range(core_count() - 1)]
    assert all(started.acquire(timeout=60) for _ in busy)
    assert parallel_map(abs, [-1, -2]) == [1, 2]  # with every other thread taken
    submit(Future(go_on.set))
    assert all(gather(busy))

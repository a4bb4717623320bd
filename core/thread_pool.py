"""A thread pool with one thread per core, counting the calling thread.

Pool threads take tasks in order, so they first run the large tasks queued for the next frame, which
seldom need the GIL, and help with the caller's small ones only when idle. A thread that needs the
result of a task that has not started runs it itself, so everything works on a single core.
"""

import atexit
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeAlias, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "RIGTRACE_THREADS"  # set for a process that shares the cores with others
Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # as `map` is


@cache
def core_count() -> int:
    """The number of cores that this process may use."""
    if (given := os.environ.get(THREADS_VARIABLE, "")).isdecimal() and int(given):
        return int(given)
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


class Future(Generic[Result]):
    """A call that is run once, by the first thread that claims it."""

    def __init__(self, call: Callable[[], Result]) -> None:
        self._calls = [call]  # a thread claims the call by popping it, which is atomic
        self._running = threading.Lock()
        self._running.acquire()
        self._result: Result
        self._error: BaseException | None = None

    def run(self) -> None:
        """Run the call, unless it has already been claimed or cancelled."""
        try:
            call = self._calls.pop()
        except IndexError:
            return
        try:
            self._result = call()
        except BaseException as error:
            self._error = error
        finally:
            self._running.release()

    def result(self) -> Result:
        """The call's result, running or awaiting it as needed. Re-raises its exception."""
        self.run()
        self._wait()
        if self._error:
            raise self._error
        return self._result

    @property
    def done(self) -> bool:
        return not self._running.locked()

    def cancel(self) -> bool:
        """Cancel the call and return True; if it has started, wait for it and return False."""
        try:
            self._calls.pop()
        except IndexError:
            self._wait()
            return False
        self._error = RuntimeError("the future was cancelled")
        self._running.release()
        return True

    def _wait(self) -> None:
        with self._running:
            pass


class _ThreadPool:
    """The threads other than the caller's. They run futures first in, first out."""

    def __init__(self, size: int) -> None:
        self.queue: SimpleQueue[Future[Any] | None] = SimpleQueue()  # None stops a thread
        self._threads = [
            threading.Thread(target=self._run_worker, daemon=True) for _ in range(size)
        ]
        for thread in self._threads:
            thread.start()
        atexit.register(self._shutdown)  # a thread inside a library that is unloading would crash

    def add(self, future: Future[Any]) -> None:
        if self._threads:
            self.queue.put(future)

    def _run_worker(self) -> None:
        while future := self.queue.get():
            future.run()
            del future  # frees its result while the thread waits

    def _shutdown(self) -> None:
        threads, self._threads = self._threads, []
        for _ in threads:
            self.queue.put(None)
        for thread in threads:
            thread.join()


@cache
def _pool() -> _ThreadPool:
    return _ThreadPool(core_count() - 1)


def submit(future: Future[Result]) -> Future[Result]:
    """Queue a future for the pool's threads, and return it."""
    _pool().add(future)
    return future


def gather(futures: Sequence[Future[Result]]) -> list[Result]:
    """The futures' results. While one is running elsewhere, the caller runs queued ones."""
    for future in reversed(futures):  # the pool's threads start from the front
        future.run()
    with suppress(Empty):
        while not all(each.done for each in futures) and (later := _pool().queue.get_nowait()):
            later.run()
    return [future.result() for future in futures]


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. The caller works too, so calls may be nested."""
    queue = list(enumerate(items))
    results: list[Any] = [None] * len(queue)
    waiting = iter(queue)

    def work() -> None:
        for index, item in waiting:
            results[index] = function(item)

    count = min(core_count(), len(queue)) - 1
    helpers = [submit(Future(work)) for _ in range(count)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
    for helper in started:
        helper.result()
    return results

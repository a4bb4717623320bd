"""How work is spread over the cores: one thread on each, the caller's own among them.

A spare core is best used on large pieces of the next frame, which seldom need the interpreter's
lock; it shares in the caller's small pieces only when it has none. Whoever needs a result that no
thread has begun makes it, so nothing depends on there being a second core.
"""

import atexit
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def core_count() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


class Future(Generic[Outcome]):
    """A call that is made once, by the first thread to get to it."""

    def __init__(self, call: Callable[[], Outcome]) -> None:
        self._calls = [call]  # popping it is the claim
        self._running = threading.Lock()
        self._running.acquire()
        self._outcome: Outcome
        self._error: BaseException | None = None

    def run(self) -> None:
        try:
            call = self._calls.pop()
        except IndexError:
            return
        try:
            self._outcome = call()
        except BaseException as error:
            self._error = error
        finally:
            self._running.release()

    def result(self) -> Outcome:
        self.run()
        self._wait()
        if self._error:
            raise self._error
        return self._outcome

    @property
    def done(self) -> bool:
        return not self._running.locked()

    def cancel(self) -> bool:
        """Whether it had not begun. If it had, this waits for its end."""
        try:
            self._calls.pop()
        except IndexError:
            self._wait()
            return False
        self._error = RuntimeError("the errand was cancelled")
        self._running.release()
        return True

    def _wait(self) -> None:
        with self._running:
            pass


class _ThreadPool:
    """The threads beside the caller's. They take errands in the order given."""

    def __init__(self, size: int) -> None:
        self.queue: SimpleQueue[Future[Any] | None] = SimpleQueue()  # None sends a thread away
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(size)]
        for thread in self._threads:
            thread.start()
        atexit.register(self._dismiss)  # a thread inside a library that is unloading would crash

    def add(self, future: Future[Any]) -> None:
        if self._threads:
            self.queue.put(future)

    def _serve(self) -> None:
        while future := self.queue.get():
            future.run()
            del future  # or its result would live until the next

    def _dismiss(self) -> None:
        threads, self._threads = self._threads, []
        for _ in threads:
            self.queue.put(None)
        for thread in threads:
            thread.join()


@cache
def _pool() -> _ThreadPool:
    return _ThreadPool(core_count() - 1)


def submit(future: Future[Outcome]) -> Future[Outcome]:
    """Have a spare core run it, after the errands given before."""
    _pool().add(future)
    return future


def gather(futures: Sequence[Future[Outcome]]) -> list[Outcome]:
    """Their results. Rather than wait for one that is under way, the caller does later ones."""
    for future in reversed(futures):  # a spare core has been working from the start
        future.run()
    with suppress(Empty):
        while not all(each.done for each in futures) and (later := _pool().queue.get_nowait()):
            later.run()
    return [future.result() for future in futures]


def parallel_map(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`function` of each item, in order. The caller works too, so calls may be nested."""
    queue = list(enumerate(items))
    outcomes: list[Any] = [None] * len(queue)
    waiting = iter(queue)

    def work() -> None:
        for index, item in waiting:
            outcomes[index] = function(item)

    count = min(core_count(), len(queue)) - 1
    helpers = [submit(Future(work)) for _ in range(count)]
    try:
        work()
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
    for helper in begun:
        helper.result()
    return outcomes

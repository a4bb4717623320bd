"""Runs pure functions in processes of their own, since Python's threads share one lock.

Calls and results go through pipes, as in `multiprocessing`, whose processes cannot import a package
that Blender has installed under another name.
"""

import os
import pickle
import subprocess
import sys
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self

from ..errors import RigtraceError
from ..thread_pool import THREADS_VARIABLE, core_count
from .launch import NO_CONSOLE, command, crash_message


class HelperProcesses:
    """They start at once, and share the cores. Use as a context manager."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._processes = [
            subprocess.Popen(
                command("calls"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=sharing_cores(count),
                creationflags=NO_CONSOLE,
            )
            for _ in range(count)
        ]
        for process in self._processes:
            self._idle.put(process)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with suppress(OSError), process:  # closes its pipes, and waits
                pass

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As the built-in. Items are taken only as there is room, so memory stays flat."""
        pending = deque[Future[Any]]()
        for item in items:
            pending.append(self._threads.submit(self._call, pickle.dumps((function, item))))
            if len(pending) > len(self._processes):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def _call(self, call: bytes) -> Any:
        process = self._idle.get()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(call)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as failure:
            process.kill()
            cause = f"exit code {process.wait()} of a helper process"
            raise RigtraceError(crash_message(cause)) from failure
        finally:
            self._idle.put(process)
        if error:
            raise error
        return result


def sharing_cores(count: int) -> dict[str, str]:
    """The environment for each of this many processes."""
    return os.environ | {THREADS_VARIABLE: str(max(core_count() // count, 1))}


def serve(warm_up: Callable[[], None]) -> None:
    """A helper's work, until its input ends."""
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is not a result
    warm_up()
    while True:
        try:
            call = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        pickle.dump(_outcome(*call), results)
        results.flush()


def _outcome(function: Callable[[Any], Any], item: Any) -> tuple[Any, Exception | None]:
    try:
        return function(item), None
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback cannot be pickled
        return None, error

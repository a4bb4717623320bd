"""Running the doctor's checks one after another, without blocking."""

import json
import signal
import tempfile
import time
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...core.errors import RigtraceError
from ...core.libraries import LIBRARIES
from ...core.worker.launch import last_log_line
from ...core.worker.self_test import CHECKS, attempt, load_library
from ..runs.worker_process import Process

POLL_INTERVAL = 0.05  # seconds
_TIME_LIMIT = 600  # seconds for one check, which may have to compile the solvers
# Blender loads these itself too, beside its own copies of FFmpeg and other libraries.
_USED_IN_BLENDER = ("numpy", "scipy", "cv2", "av")
_BLENDER = "Blender"


@dataclass(frozen=True)
class CheckResult:
    name: str
    status: str  # "ok", "FAILED" or "skipped"
    text: str


class Diagnostics:
    """Call `advance` until it returns False, or else `close`."""

    def __init__(self) -> None:
        self.results: list[CheckResult] = []
        self.current: str | None = next(iter(CHECKS))  # the check under way; None after the last
        self._process: Process | None = None
        self._steps = self._run()

    @property
    def failures(self) -> list[CheckResult]:
        return [result for result in self.results if result.status == "FAILED"]

    @property
    def fraction_done(self) -> float:
        return len(self.results) / (len(CHECKS) + 1 + len(_USED_IN_BLENDER))

    def advance(self) -> bool:
        """Do what can be done without waiting. Returns whether there is more."""
        return next(self._steps, False)

    def finish(self) -> None:
        """Block until all the checks are done."""
        try:
            while self.advance():
                time.sleep(POLL_INTERVAL)
        finally:
            self.close()

    def close(self) -> None:
        self._steps.close()

    def _run(self) -> Generator[bool, None, None]:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                for number, (name, check) in enumerate(CHECKS.items()):
                    if self._begin(name, check.needs):
                        self._end(name, *(yield from self._ask(name, Path(folder, str(number)))))
            finally:
                self._kill_worker()
        self.current = _BLENDER
        self._end(_BLENDER, *attempt(_load_blender))
        for package in _USED_IN_BLENDER:
            library = LIBRARIES[package].name
            # Only after the worker has loaded it: a crash here would take Blender along.
            if self._begin(name := f"{library} in Blender", (_BLENDER, library)):
                yield True
                self._end(name, *attempt(partial(load_library, package)))
        self.current = None

    def _begin(self, name: str, needs: tuple[str, ...]) -> bool:
        """Whether the check can run. If not, it is recorded as skipped."""
        self.current = name
        lacking = [r.name for r in self.results if r.name in needs and r.status != "ok"]
        if lacking:
            self.results.append(CheckResult(name, "skipped", f"needs {', '.join(lacking)}"))
        return not lacking

    def _end(self, name: str, passed: bool, text: str) -> None:
        self.results.append(CheckResult(name, "ok" if passed else "FAILED", text))
        if not passed:  # a half-loaded library must not upset the next check
            self._kill_worker()

    def _ask(self, name: str, answer: Path) -> Generator[bool, None, tuple[bool, str]]:
        """Have the worker run a check, and wait for its answer or its end."""
        try:
            process = self._process = self._process or Process("self-test")
        except RigtraceError as error:
            return False, f"{error} Install Blender again, or let it pass your antivirus program."
        process.send(f"{json.dumps([name, str(answer)])}\n".encode())
        deadline = time.monotonic() + _TIME_LIMIT
        while not answer.exists():
            if process.handle.poll() is not None:
                return False, _crash_message(process)
            if time.monotonic() > deadline:
                return False, f"The worker gave no answer in {_TIME_LIMIT // 60} minutes."
            yield True
        passed, text = json.loads(answer.read_text(encoding="utf-8"))
        return passed, text

    def _kill_worker(self) -> None:
        if self._process:
            self._process.kill()
            self._process = None


def _crash_message(process: Process) -> str:
    code = process.handle.returncode
    ending = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
    cause = ": ".join(filter(None, (ending, last_log_line(code, process.log))))
    return f"The worker ended with {cause}. If a new installation does the same, please report it."


def _load_blender() -> str:
    """Outside the application, this is the bpy module, which may not load."""
    try:
        import bpy
    except ImportError as error:
        raise RigtraceError(
            f"The bpy module cannot be loaded ({error}). In a checkout of Rigtrace, `python dev.py "
            "setup` installs it, and names the system libraries that it needs."
        ) from error
    return f"{bpy.app.version_string}, {bpy.app.binary_path or 'as the bpy module'}"

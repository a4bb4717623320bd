"""The wall time, peak memory and serial share of a command with all its child processes."""

import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_SAMPLE_SECONDS = 0.25  # between memory samples, each of which costs the command milliseconds


class Failed(Exception):
    """A command failed. The message ends with its last line of output."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mb: float  # the highest sampled sum of resident memory; shared pages count for each
    serial_share: float  # of the processor time: that of the command and its own worker
    output: str

    def last_line_with(self, text: str) -> str:
        return [line for line in self.output.splitlines() if text in line][-1]


def measure(command: Sequence[object], log: Path, **environment: str) -> Measurement:
    """Run a command with its output going to `log`. Raises Failed if its exit code is not 0."""
    peak, start, times = 0, time.perf_counter(), dict[int, tuple[bool, float]]()
    with log.open("wb") as file:
        arguments = [str(part) for part in command]
        process = subprocess.Popen(
            arguments, stdout=file, stderr=file, env=os.environ | environment
        )
        while process.poll() is None:
            peak = max(peak, _sample(process.pid, times))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
    seconds, output = time.perf_counter() - start, log.read_text(errors="replace")
    if process.returncode:
        last = (output.strip().splitlines() or [""])[-1]
        raise Failed(f"{log.stem} exited with {process.returncode}: {last}")
    serial = sum(used for is_serial, used in times.values() if is_serial)
    total = sum(used for _, used in times.values())
    return Measurement(seconds, peak / 1e6, serial / max(total, 1e-9), output)


def _sample(pid: int, times: dict[int, tuple[bool, float]]) -> int:
    """The resident bytes. Updates `times`: by process, whether it is serial, and its seconds."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
                is_serial = pid in (process.pid, process.ppid())
                times[process.pid] = is_serial, sum(process.cpu_times()[:2])
    return total

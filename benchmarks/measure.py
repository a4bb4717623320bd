"""The wall time and peak memory of a command with all its child processes."""

import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_SAMPLE_SECONDS = 0.25  # a sample takes milliseconds from the command


class Failed(Exception):
    """A command failed; the message ends with its last words."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float  # the highest sampled sum of resident memory; shared pages count for each
    output: str

    def last_line_with(self, text: str) -> str:
        return [line for line in self.output.splitlines() if text in line][-1]


def measure(command: Sequence[object], log: Path, **environment: str) -> Measured:
    peak, start = 0, time.perf_counter()
    with log.open("wb") as file:
        arguments = [str(part) for part in command]
        process = subprocess.Popen(
            arguments, stdout=file, stderr=file, env=os.environ | environment
        )
        while process.poll() is None:
            peak = max(peak, _resident_bytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
    seconds, output = time.perf_counter() - start, log.read_text(errors="replace")
    if process.returncode:
        last = (output.strip().splitlines() or [""])[-1]
        raise Failed(f"{log.stem} exited with {process.returncode}: {last}")
    return Measured(seconds, peak / 1e6, output)


def _resident_bytes(pid: int) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
    return total

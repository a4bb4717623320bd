"""The script that a worker process starts from: launch.py MODE PARENT_PID PATH...

In the mode "jobs" it imports the solvers while Blender is still preparing the job. Then it does the
jobs that standard input names, one to a line, as JSON: the job's file and the journal's. An empty
line says that a job is likely to come. In the mode "self-test" it runs the doctor's checks instead.
In the modes "compile" and "calls" it helps a worker to compile its kernels, and to finish a take.

Blender names an extension's package `bl_ext.REPOSITORY.rigtrace`. Here it is always `rigtrace`,
because numba's cache remembers the name.
"""

import ctypes
import gc
import importlib
import importlib.util
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import IO

# The matrices are small, and idle BLAS threads spin on the cores that the kernels need.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MALLOC_OPTIONS = {-1: 128 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, bytes
NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # on Windows


def command(mode: str = "jobs") -> list[str]:
    """The worker's argv, for this very process to start: the worker exits when it does."""
    from ..python_command import python_command  # as a script, this module has no package

    script = Path(__file__).absolute()
    paths = [str(Path(path).absolute()) for path in sys.path if path]
    return [*python_command(), str(script), mode, str(os.getpid()), *paths]


def crash_message(cause: object) -> str:
    return f"Tracking ended unexpectedly ({cause}). The finished frames are kept."


def exit_cause(code: int, log: IO[bytes]) -> str:
    """What best says why a worker has ended, from its exit code and all that it printed."""
    return f"signal {-code}" if code < 0 else last_log_line(code, log) or f"exit code {code}"


def last_log_line(code: int, log: IO[bytes]) -> str:
    """Or, on Windows, what the exit code means."""
    from ..system_requirements import windows_exit_cause

    if cause := windows_exit_cause(code):
        return cause.rstrip(".")
    log.seek(0)
    lines = log.read().decode(errors="replace").strip().splitlines() or [""]
    fatal = [line for line in lines if line.startswith("Fatal Python error")]
    return (fatal or lines)[-1].rstrip(".")  # a fatal error is followed by a stack dump


def exit_with(parent: int) -> None:
    """Blocks until the process `parent` has ended, then exits this process."""
    if sys.platform == "win32":
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        finally:
            os._exit(1)
    while os.getppid() == parent:  # an orphan gets another parent
        time.sleep(0.2)
    os._exit(1)


def _import_package() -> None:
    root = Path(__file__).absolute().parents[2]
    spec = importlib.util.spec_from_file_location("rigtrace", root / "__init__.py")
    assert spec and spec.loader
    sys.modules["rigtrace"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)


def _core(module: str) -> ModuleType:
    return importlib.import_module(f"rigtrace.core.{module}")


def _keep_freed_memory() -> None:
    """By default, glibc returns each picture's memory to the system, which must then clear it."""
    with suppress(OSError, AttributeError):  # another C library
        if sys.platform == "linux":
            for option, size in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, size)


def _warm_up() -> None:
    """Imports the solvers and initialises numba before the first job arrives."""
    gc.disable()  # collections would repeatedly scan everything imported
    # The job meets the same fault, and has a journal to report it in.
    with suppress(Exception), _core("libraries").load_errors():
        _core("tracking.loop")
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()


def _run_compiled(*arguments: object) -> object:
    """Imports only now, so that a library's failure to load is reported in the journal."""
    return _core("worker.precompile").run_compiled(*arguments)


def main() -> int:
    """Runs the jobs on standard input until one fails. Returns the exit code."""
    mode, parent, *paths = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback: the journal is safe
    threading.Thread(target=exit_with, args=(int(parent),), daemon=True).start()
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    sys.path[:] = dict.fromkeys([*paths, *sys.path])
    _import_package()
    _core("standard_streams").print_any_text(force_utf8=True)  # as the parent reads the log
    if mode == "self-test":
        return int(_core("worker.self_test").serve(sys.stdin))
    if mode == "compile":
        _core("worker.precompile").compile_all()
        return 0
    try:
        worker = _core("worker.job_runner")
    except Exception as error:  # without numpy there is no journal to report it in
        if message := _core("libraries").load_failure(error):
            sys.exit(message)
        raise
    _keep_freed_memory()
    if mode == "calls":
        _core("worker.helper_processes").serve(_warm_up)
        return 0
    _warm_up()
    for line in sys.stdin:
        if not line.strip():
            with suppress(Exception):  # as in `_warm_up`
                _core("worker.precompile").start_helpers()
        elif code := worker.work(*map(Path, json.loads(line)), _run_compiled):
            return code
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""The script that a worker process starts from: launch.py PARENT_PID PATH...

It imports the solvers while Blender is still preparing the job. Then it does the jobs that standard
input names, one to a line, as JSON: the job's file and the journal's.

Blender names an extension's package `bl_ext.REPOSITORY.rigtrace`. Here it is always `rigtrace`,
because numba's cache remembers the name.
"""

import gc
import importlib
import importlib.util
import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

# The matrices are small, and idle BLAS threads spin on the cores that the kernels need.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def command() -> list[str]:
    """The worker's argv, for this very process to start: the worker exits when it does."""
    script = Path(__file__).absolute()
    paths = [str(Path(path).absolute()) for path in sys.path if path]
    # -P keeps the script's own folder off the path.
    return [sys.executable, "-P", str(script), str(os.getpid()), *paths]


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


def _warm_up() -> None:
    """Imports the solvers and initialises numba before the first job arrives."""
    gc.disable()  # collections would repeatedly scan everything imported
    with suppress(Exception):  # the job meets the same fault, and has a journal to report it in
        importlib.import_module("rigtrace.core.tracking.loop")
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()


def main() -> int:
    """Runs the jobs on standard input until one fails. Returns the exit code."""
    parent, *paths = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback: the journal is safe
    threading.Thread(target=exit_with, args=(int(parent),), daemon=True).start()
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    sys.path[:] = dict.fromkeys([*paths, *sys.path])
    _import_package()
    worker = importlib.import_module("rigtrace.core.worker.job_runner")
    _warm_up()
    for line in sys.stdin:
        if code := worker.work(*map(Path, json.loads(line))):
            return code
    return 0


if __name__ == "__main__":
    sys.exit(main())

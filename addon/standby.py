"""The script that a worker waits in: standby.py PATH...

It imports the solvers, which takes a second, while Blender is still busy preparing the job. Then it
reads the worker's own command from standard input, and becomes that worker.
"""

import importlib
import importlib.util
import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.path[:] = dict.fromkeys([*sys.argv[1:], *sys.path])
    script = Path(__file__).absolute().parents[1] / "core" / "tracking" / "launch.py"
    spec = importlib.util.spec_from_file_location("launch", script)
    assert spec and spec.loader
    launch = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(launch)
    os.environ.update(dict.fromkeys(launch._BLAS_THREADS, "1"))
    launch._import_package()
    with suppress(Exception):  # the worker meets the same fault, and has a journal to report it in
        importlib.import_module("rigtrace.core.tracking.loop")
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    if not (line := sys.stdin.readline()):  # Blender has gone
        return 0
    command = json.loads(line)
    sys.argv = command[[Path(word).name for word in command].index(script.name) :]
    return launch.main()


if __name__ == "__main__":
    sys.exit(main())

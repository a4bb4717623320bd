import subprocess
import sys

import pytest

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_enabling_loads_neither_numpy_nor_the_core():
    script = (
        "import bpy, sys\n"
        "sys.modules['numpy'] = None\n"
        "import rigtrace\n"
        "rigtrace.register()\n"
        "print('Loaded:', *(name for name in sys.modules if 'rigtrace.core.body' in name))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1].strip()) == (0, "Loaded:"), done.stderr

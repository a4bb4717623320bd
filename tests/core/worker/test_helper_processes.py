import math
import os

import psutil
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.worker.helper_processes import HelperProcesses


@pytest.mark.slow
def test_results_come_in_order_errors_are_raised_and_no_process_is_left():
    before, taken = set(psutil.Process().children()), []
    with HelperProcesses(2) as helpers:
        results = helpers.map(math.sqrt, (taken.append(n) or n * n for n in range(20)))
        assert next(results) == 0 and len(taken) == 3
        assert list(results) == [*range(1, 20)]
        assert list(helpers.map(print, ["not a result"])) == [None]
        with pytest.raises(ValueError, match="domain"):
            list(helpers.map(math.sqrt, [-1]))
        with pytest.raises(RigtraceError, match=r"ended unexpectedly \(exit code 7"):
            list(helpers.map(os._exit, [7]))
    assert set(psutil.Process().children()) <= before

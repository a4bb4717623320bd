"""The `rigtrace` command, for starting it with a given Python."""

import sys

from . import main

sys.exit(main())

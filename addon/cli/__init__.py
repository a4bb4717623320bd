"""The command line: `rigtrace …` and `blender -b -c rigtrace …`."""

import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 for input that cannot be used, 2 for bad arguments."""
    from ...core import assets
    from ...core.errors import RigtraceError
    from . import batch, setting_up
    from .arguments import parser
    from .export import export

    try:
        arguments = parser().parse_args(argv)
    except SystemExit as leaving:  # Blender would print a traceback for it
        return int(leaving.code or 0)
    from .. import processes
    from .silence import silenced

    try:
        if arguments.command == "export":
            export(arguments)
            return 0
        if arguments.command == "batch":
            return batch.batch(arguments)
        batch.end_with_batch()
        assets.allow_downloads()
        processes.warm_up()
        if arguments.command == "check":
            return setting_up.check(arguments)
        with silenced():  # only now, as importing Blender takes as long as the warming up
            from .track import track

        track(arguments)
    except RigtraceError as error:
        print(f"rigtrace: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("rigtrace: interrupted. Add --resume to go on from here.", file=sys.stderr)
        return 130
    finally:
        processes.dismiss_spare()
    return 0

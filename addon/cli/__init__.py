"""The command line: `rigtrace …` and `blender -b -c rigtrace …`."""

import sys
from collections.abc import Sequence

_handles: list[object] = []


def register() -> None:
    """Make `blender -c rigtrace` call `main`."""
    import bpy

    _handles.append(bpy.utils.register_cli_command("rigtrace", main))


def unregister() -> None:
    import bpy

    while _handles:
        bpy.utils.unregister_cli_command(_handles.pop())


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 for input that cannot be used, 2 for bad arguments."""
    from ...core import assets
    from ...core.errors import RigtraceError
    from . import batch_command, check_command
    from .arguments import parser
    from .export_command import export

    try:
        arguments = parser().parse_args(argv)
    except SystemExit as leaving:  # Blender would print a traceback for it
        return int(leaving.code or 0)
    from ..runs import worker_process
    from .silence import silenced

    try:
        if arguments.command == "export":
            export(arguments)
            return 0
        if arguments.command == "batch":
            return batch_command.batch(arguments)
        batch_command.end_with_batch()
        assets.allow_downloads()
        worker_process.warm_up()
        if arguments.command == "check":
            return check_command.check(arguments)
        with silenced():  # only now, as importing Blender takes as long as the warming up
            from .track_command import track

        track(arguments)
    except RigtraceError as error:
        print(f"rigtrace: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("rigtrace: interrupted. Add --resume to go on from here.", file=sys.stderr)
        return 130
    finally:
        worker_process.dismiss_spare()
    return 0

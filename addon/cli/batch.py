"""`rigtrace batch`: many takes into one folder, with a summary at the end."""

import argparse
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core.errors import RigtraceError
from ..batch.entries import PARENT_VARIABLE, Outcome, entries
from ..batch.runners import locally, on_cluster

# Each take has its own of these, or needs none.
_NOT_SHARED = (
    "--help",
    "--output",
    "--report",
    "--preview",
    "--resume",
    "--save-labels",
    "--clean-plates",
)


class _PassOn(argparse.Action):
    """Checks a value as `rigtrace track` would, and keeps its text for that command."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        words = [values] if isinstance(values, str) else list(values)
        self.const.parse_args(["TAKE", "-o", "OUT.blend", option, *words])
        # A cluster's workers start in other folders.
        words = [
            str(Path(w).absolute()) if Path(w).suffix and Path(w).exists() else w for w in words
        ]
        namespace.options = [*namespace.options, option, *words]


def add_command(commands: Any) -> None:
    """After `track`, whose options it takes too."""
    about = "Track many takes side by side. Finished ones are skipped, interrupted ones resumed."
    command, track = (
        commands.add_parser("batch", help=about, description=about),
        commands.choices["track"],
    )
    command.set_defaults(options=[])
    add = command.add_argument
    add("takes", nargs="+", type=Path, metavar="TAKE", help="take folders or .blend files")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the results' folder")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="takes at a time (default: one to two cores, at least 2)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, over shared storage")
    add("--previews", action="store_true", help="also write each take's overlay video")
    for action in track._actions:
        if action.option_strings and not set(action.option_strings) & set(_NOT_SHARED):
            shown = action.metavar or "|".join(map(str, action.choices or ())) or None
            add(
                *action.option_strings,
                action=_PassOn,
                nargs=action.nargs,
                const=track,
                metavar=shown,
                help=action.help,
            )


def batch(arguments: argparse.Namespace) -> int:
    """Returns the exit code: 1 if any take failed."""
    if arguments.jobs is not None and arguments.jobs < 1:
        raise RigtraceError(f"--jobs {arguments.jobs}: at least one take must run at a time.")
    work = entries(arguments.takes, arguments.output, arguments.options, arguments.previews)
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RigtraceError(f"{arguments.output}: cannot make it ({error.strerror}).") from error
    jobs = arguments.jobs or max(2, (os.cpu_count() or 2) // 2)
    outcomes: dict[str, Outcome] = {}
    for outcome in (
        on_cluster(work, arguments.scheduler) if arguments.scheduler else locally(work, jobs)
    ):
        outcomes[outcome.name] = outcome
        print(
            f"[{len(outcomes)}/{len(work)}] {outcome.name}: {outcome.status}",
            file=sys.stderr,
            flush=True,
        )
    print(_table([outcomes[entry.name] for entry in work]))
    return int(any(outcome.status == "failed" for outcome in outcomes.values()))


def end_with_batch() -> None:
    """A command that a batch has started does not outlive it."""
    if parent := os.environ.pop(PARENT_VARIABLE, None):
        from ...core.tracking.launch import exit_with

        threading.Thread(target=exit_with, args=(int(parent),), daemon=True).start()


def _table(outcomes: Sequence[Outcome]) -> str:
    width = max(len(name) for name in ("Take", *(outcome.name for outcome in outcomes)))
    lines = [f"{'Take':{width}}  Status   Frames  In doubt  Seconds"]
    for each in outcomes:
        figures = f"{each.frames:6}  {each.doubtful:8}  {each.seconds:7.1f}"
        lines.append(f"{each.name:{width}}  {each.status:7}  {each.message or figures}")
    return "\n".join(lines)

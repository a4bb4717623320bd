"""The command line's arguments (see docs/command-line.md)."""

import argparse
import re
from pathlib import Path
from typing import Any

from .. import choices
from . import export

_LARGEST_INT = 2**31 - 1  # of a Blender property


def parser() -> argparse.ArgumentParser:
    """An option that is not given is None, so that a .blend's own setting can stand."""
    root = argparse.ArgumentParser(
        prog="rigtrace", description="Markerless performance capture for Blender."
    )
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    about = "Track a take, and save it as keyed armatures and shape keys."
    add = commands.add_parser("track", help=about, description=about).add_argument
    add("take", type=Path, metavar="TAKE", help="a take folder, or a .blend that holds a set-up")
    add("-o", "--output", type=Path, required=True, metavar="OUT.blend", help="where to save")
    add("--method", choices=choices.METHODS, help="what the tracker relies on (default: auto)")
    add("--cameras", type=_names, metavar="A,B", help="use only these cameras")
    add("--frames", type=_span, metavar="FIRST-LAST", help="track only these frames")
    add("--template", metavar="FILE|default", help="a .blend, FBX or glTF rig, or the default body")
    add(
        "--first-pose",
        choices=("auto", "scene"),
        help="search the footage for the first pose, or start from the rig's (default: scene)",
    )
    off: dict[str, Any] = {"action": "store_false", "default": None}
    add("--no-surface", dest="surface", help="key bones only, with no shape keys", **off)
    add("--no-global-search", dest="global_search", help="optimise locally only", **off)
    add("--texture", choices=choices.TEXTURES, help="how patterns are followed (default: flow)")
    add("--preview", type=Path, metavar="OUT.mp4", help="also write an overlay video")
    add("--report", type=Path, metavar="OUT.json", help="also write each frame's fit and times")
    add("--seed", type=_seed, metavar="N", help="the same input and seed give the same result")
    add("--resume", action="store_true", help="go on from where an interrupted run stopped")
    export.add_command(commands, _span)
    return root


def _names(text: str) -> list[str]:
    if names := [name.strip() for name in text.split(",") if name.strip()]:
        return names
    raise argparse.ArgumentTypeError("name the cameras, as in cam01,cam03")


def _span(text: str) -> tuple[int, int]:
    if found := re.fullmatch(r"\s*(\d+)\s*(?:[-–:]\s*(\d+)\s*)?", text):
        first, last = int(found[1]), int(found[2] or found[1])
        if 1 <= first <= last:
            return first, last
    raise argparse.ArgumentTypeError(f"'{text}' is not a range such as 1-50; the first frame is 1")


def _seed(text: str) -> int:
    if text.isdecimal() and int(text) <= _LARGEST_INT:
        return int(text)
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 to {_LARGEST_INT}")

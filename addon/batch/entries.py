"""One take of a batch: its files, and the command that tracks it wherever it runs."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import RigtraceError

PARENT_VARIABLE = "RIGTRACE_BATCH_PROCESS"  # a command ends when this process does
_ERROR = "rigtrace: error: "


@dataclass(frozen=True)
class Outcome:
    name: str
    status: str  # "done", "resumed", "skipped" or "failed"
    frames: int = 0
    doubtful: int = 0
    seconds: float = 0.0
    message: str = ""


@dataclass(frozen=True)
class Entry:
    take: Path  # absolute, as is `folder`
    folder: Path
    name: str
    options: tuple[str, ...]  # for `rigtrace track`
    preview: bool

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.name}{suffix}"

    @property
    def order(self) -> dict[str, object]:
        """What is asked for. The receipt, NAME.batch, holds that of the result beside it."""
        return {"take": str(self.take), "options": list(self.options), "preview": self.preview}

    def arguments(self) -> list[str]:
        files = ["-o", self.file(".blend"), "--report", self.file(".json")]
        files += ["--preview", self.file(".mp4")] if self.preview else []
        files += ["--resume"] if self.file(".blend.journal").is_dir() else []
        return ["track", str(self.take), *map(str, files), *self.options]


def entries(
    takes: Sequence[Path], folder: Path, options: Sequence[str], preview: bool
) -> list[Entry]:
    """Each is named after its take, and after the folders above where two takes share a name."""
    paths = list(dict.fromkeys(take.resolve() for take in takes))

    def named(path: Path, depth: int) -> str:
        last = path.stem if path.suffix.lower() == ".blend" else path.name
        return "-".join((*path.parts[1:-1], last)[-depth:])

    def unique(path: Path) -> str:
        for depth in range(1, len(path.parts)):
            name = named(path, depth)
            if not any(
                name.casefold() == named(other, depth).casefold()
                for other in paths
                if other != path
            ):
                return name
        raise RigtraceError(f"{path}: another take has the same name. Track one of them apart.")

    return [Entry(path, folder.resolve(), unique(path), tuple(options), preview) for path in paths]


def run(entry: Entry) -> Outcome:
    """Tracks the take unless that is already done. A bad take is an outcome, not an error."""
    began = time.monotonic()
    try:
        with _locked(entry.file(".log")) as log:
            status = _track(entry, log)
        summary = json.loads(entry.file(".json").read_text(encoding="utf-8"))["summary"]
    except RigtraceError as error:
        return Outcome(entry.name, "failed", seconds=time.monotonic() - began, message=str(error))
    except OSError as error:
        return Outcome(entry.name, "failed", message=f"{error.filename}: {error.strerror}.")
    doubtful = len(summary["doubtful_frames"])
    return Outcome(entry.name, status, summary["frames"], doubtful, time.monotonic() - began)


def _track(entry: Entry, log: int) -> str:
    output, receipt = entry.file(".blend"), entry.file(".batch")
    if output == entry.take:
        raise RigtraceError(f"{output}: the result would replace the take. Choose another folder.")
    try:
        earlier = json.loads(receipt.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        earlier = {}
    if output.exists() and earlier.get("take") != str(entry.take):
        raise RigtraceError(
            f"{output}: this is not a batch's result for {entry.take}. Move it away."
        )
    finished = entry.order | {"finished": True}
    if earlier == finished and output.exists() and entry.file(".json").exists():
        return "skipped"
    _write(receipt, entry.order)
    arguments, start = entry.arguments(), os.lseek(log, 0, os.SEEK_END)
    environment = os.environ | {PARENT_VARIABLE: str(os.getpid())}
    code = subprocess.call(
        [*_command(), *arguments], stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
    )
    if code:
        said = entry.file(".log").read_bytes()[start:].decode(errors="replace")
        cause = said.rpartition(_ERROR)[2].partition("\n")[0].strip() if _ERROR in said else ""
        raise RigtraceError(
            cause or f"{entry.take}: stopped with code {code}; see {entry.file('.log')}."
        )
    _write(receipt, finished)
    return "resumed" if "--resume" in arguments else "done"


def _command() -> list[str]:
    """In the application the add-on has another name, and its libraries are in its own paths."""
    blender = getattr(getattr(sys.modules.get("bpy"), "app", None), "binary_path", "")
    if blender and __name__.startswith("bl_ext."):
        return [blender, "-b", "-c", "rigtrace"]
    return [sys.executable, "-P", "-m", "rigtrace.addon.cli"]


def _write(path: Path, value: dict[str, object]) -> None:
    partial = path.with_name(f".partial-{path.name}")
    partial.write_text(json.dumps(value), encoding="utf-8")
    partial.replace(path)


@contextmanager
def _locked(path: Path) -> Iterator[int]:
    """The file, open to append. The command inherits the lock, so a rerun waits for it to end."""
    with path.open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield file.fileno()

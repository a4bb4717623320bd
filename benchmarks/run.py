"""Tracks the reference takes with the real command line, and prints figures against targets.

Run it as `.venv/bin/python -m benchmarks.run [CASE...]`. It fails if a target is missed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import nullcontext
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path
from statistics import median

from rigtrace.core import assets

from .cases import COMPILE, Case
from .changes import Copy, copy_take
from .measure import Failed, Measured, measure

SHARED = Path(__file__).resolve().parents[2] / "shared"
RIGTRACE = Path(sysconfig.get_path("scripts")) / "rigtrace"
BASELINE_REQUIREMENTS = ("mediapipe==0.10.21", "scipy")

TABLES = ("cases", "several", "few_cameras", "handheld", "volume")  # modules with CASES

Figures = dict[str, float]


def prepare(case: Case, folder: Path) -> tuple[Copy, list[object]]:
    """The changed copy of the take, and the command that tracks it."""
    copy = copy_take(SHARED / "takes" / case.take, folder)
    for change in case.changes:
        change(copy)
    results = ["-o", folder / "result.blend", "--report", folder / "report.json"]
    arguments = [word.replace("{folder}", str(folder)) for word in case.arguments]
    pinned = ["taskset", "--cpu-list", f"0-{case.cores - 1}"] if case.cores else []
    return copy, [*pinned, RIGTRACE, "track", copy.take, *results, *arguments]


def track_compiled(command: list[object], log: Path) -> Measured:
    """A run that compiled any kernel is repeated, because the times are of compiled code."""

    def compiled() -> dict[Path, int]:
        files = (assets.cache_folder() / "kernels").rglob("*.nbc")
        return {file: file.stat().st_mtime_ns for file in files}

    before, run = compiled(), measure(command, log)
    return run if compiled() == before else measure(command, log)


def baseline_python() -> Path:
    """In an environment of its own, made once: it needs other versions of numpy and OpenCV."""
    folder = assets.cache_folder() / "baseline"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *BASELINE_REQUIREMENTS], check=True)
        (folder / "ready").touch()
    return python


def printed_figures(run: Measured) -> Figures:
    line = run.last_line_with("{")
    return json.loads(line[line.index("{") :])


def run_case(case: Case, folder: Path, with_baseline: bool) -> Figures:
    copy, command = prepare(case, folder)
    run = track_compiled(command, folder / "track.log")
    summary = json.loads((folder / "report.json").read_text(encoding="utf-8"))["summary"]
    score = [sys.executable, SHARED / "tools" / "score", copy.reference, folder / "result.blend"]
    if (folder / "labels").is_dir():
        shutil.copytree(copy.take / "masks", copy.reference / "masks")
        score += ["--labels", folder / "labels"]
    own_body = "default" in case.arguments or not (copy.take / "template.blend").exists()
    if own_body and (SHARED / "takes" / case.take / "template.blend").exists():
        score.append("--default-body")
    figures = printed_figures(measure(score, folder / "score.log"))
    if "label_pct" in figures:
        figures["label_error_pct"] = 100 - figures.pop("label_pct")
    figures |= {
        f"{stage}_ms": 1000 * seconds for stage, seconds in summary["seconds_per_frame"].items()
    }
    figures["searched_frames"] = len(summary["global_search_frames"])
    figures["s_per_frame"] = run.seconds / summary["frames"]
    figures["peak_mb"] = run.peak_mb
    if case.baseline and with_baseline:
        command = [baseline_python(), SHARED / "tools" / "baseline", SHARED / "takes" / case.take]
        run = measure(command, folder / "baseline.log")
        baseline = printed_figures(run)
        figures["baseline_joint_mm"] = baseline["joint_mm"]
        figures["baseline_s_per_frame"] = baseline["detect_s_per_frame"]
        figures["baseline_peak_mb"] = run.peak_mb
        figures["time_over_baseline"] = figures["s_per_frame"] / baseline["detect_s_per_frame"]
    return figures


def run_compile(folder: Path) -> Figures:
    _, command = prepare(COMPILE, folder)
    cache = folder / "cache"
    for source in assets.SOURCES:
        shutil.copytree(assets.fetch(source), cache / "assets" / source.cached.name)
    cold, warm = (
        measure(command, folder / f"{name}.log", RIGTRACE_CACHE=str(cache))
        for name in ("cold", "warm")
    )
    return {"compile_s": cold.seconds - warm.seconds, "peak_mb": cold.peak_mb}


def show(figures: Figures, at_most: Figures) -> list[str]:
    """Prints the figures, and returns the names of those that miss their target."""
    missed = [name for name in at_most if name in figures and not figures[name] <= at_most[name]]
    for name in figures | at_most:
        value = f"{figures[name]:.4g}" if name in figures else "not run"
        verdict = f"at most {at_most[name]:g}" if name in at_most else ""
        print(f"  {name:22}{value:>8}  {verdict}{'  MISSED' * (name in missed)}".rstrip())
    return missed


def main() -> int:
    tables = (import_module(f".{table}", __package__).CASES for table in TABLES)
    known = {name: case for table in tables for name, case in table.items()} | {"compile": COMPILE}
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Cases: {', '.join(known)}")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="names or patterns; all if none")
    parser.add_argument("--no-baseline", action="store_true", help="skip the baseline")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="medians of N rounds")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep results and logs there")
    options = parser.parse_args()
    chosen = {p: [name for name in known if fnmatchcase(name, p)] for p in options.cases or ["*"]}
    if unknown := [pattern for pattern, names in chosen.items() if not names]:
        parser.error(f"no case is named {unknown[0]}")
    if not SHARED.is_dir():
        parser.error(f"the reference takes and tools are not in {SHARED}")
    missed = []
    with nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).absolute()
        root.mkdir(parents=True, exist_ok=True)
        wanted = (
            each
            for names in chosen.values()
            for name in names
            for each in (known[name].reference, name)
        )
        rounds: dict[str, list[Figures]] = {name: [] for name in filter(None, wanted)}
        for name in [*rounds] * options.repeat:
            case, folder = known[name], Path(tempfile.mkdtemp(prefix=f"{name}-", dir=root))
            print(f"{name}  ({folder})" if options.keep else name, flush=True)
            try:
                if case is COMPILE:
                    figures = run_compile(folder)
                else:
                    figures = run_case(case, folder, not options.no_baseline)
            except (Failed, subprocess.CalledProcessError) as error:
                print(f"  FAILED: {error}")
                missed.append(f"{name} failed")
                continue
            if references := rounds.get(case.reference):
                ratio = figures["s_per_frame"] / references[-1]["s_per_frame"]
                figures |= {"time_over_reference": ratio, "reference_over_time": 1 / ratio}
            rounds[name].append(figures)
            if len(rounds[name]) < options.repeat:
                print(f"  {figures.get('s_per_frame', 0):.4g} s a frame")
                continue
            figures = {
                key: median(each[key] for each in rounds[name] if key in each) for key in figures
            }
            missed += [f"{name} {figure}" for figure in show(figures, case.at_most)]
    print(f"Missed: {', '.join(missed)}" if missed else "Every target that was measured is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())

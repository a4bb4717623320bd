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
from .changes import SHARED, TakeCopy, copy_take
from .measure import Failed, Measurement, measure

RIGTRACE = Path(sysconfig.get_path("scripts")) / "rigtrace"
BASELINE_REQUIREMENTS = ("mediapipe==0.10.21", "scipy")

# The modules that have CASES.
TABLES = (
    *("cases", "several", "few_cameras", "handheld", "volume"),
    *("whole_take", "hands", "faults", "speed"),
)

Metrics = dict[str, float]  # by name, which ends with the unit


def prepare(case: Case, folder: Path) -> tuple[TakeCopy, list[object]]:
    """The changed copy of the take, and the command that tracks it."""
    copy = copy_take(SHARED / "takes" / case.take, folder)
    for change in case.changes:
        change(copy)
    results = ["-o", folder / "result.blend", "--report", folder / "report.json"]
    arguments = [word.replace("{folder}", str(folder)) for word in case.arguments]
    pinned = ["taskset", "--cpu-list", f"0-{case.cores - 1}"] if case.cores else []
    return copy, [*pinned, RIGTRACE, "track", copy.take, *results, *arguments]


def track_compiled(command: list[object], log: Path, **environment: str) -> Measurement:
    """Measure a command, again if it compiled any kernel, so that the time excludes compilation."""

    def compiled() -> dict[Path, int]:
        files = (assets.cache_folder() / "kernels").rglob("*.nbc")
        return {file: file.stat().st_mtime_ns for file in files}

    before, run = compiled(), measure(command, log, **environment)
    if compiled() == before:
        return run
    for video in log.parent.glob("*/videos/*"):
        video.touch()  # or the first run's observations would be used
    return measure(command, log, **environment)


def baseline_python() -> Path:
    """The baseline's interpreter, in a venv made once: it needs other versions of numpy
    and OpenCV."""
    folder = assets.cache_folder() / "baseline"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *BASELINE_REQUIREMENTS], check=True)
        (folder / "ready").touch()
    return python


def printed_metrics(run: Measurement) -> Metrics:
    """The JSON object that a command printed last."""
    line = run.last_line_with("{")
    return json.loads(line[line.index("{") :])


def run_case(case: Case, folder: Path, with_baseline: bool) -> Metrics:
    """Track a case in `folder`, and score it against the ground truth."""
    copy, command = prepare(case, folder)
    for _ in range(case.runs):  # the copy is new to the cache, which is on as it is for users
        run = track_compiled(command, folder / "track.log", RIGTRACE_CACHE_MB="")
    summary = json.loads((folder / "report.json").read_text(encoding="utf-8"))["summary"]
    score = [sys.executable, SHARED / "tools" / "score", copy.reference, folder / "result.blend"]
    score += ["--report", folder / "report.json", *case.scoring]
    if (folder / "labels").is_dir():
        shutil.copytree(copy.take / "masks", copy.reference / "masks")
        score += ["--labels", folder / "labels"]
    own_body = "default" in case.arguments or not (copy.take / "template.blend").exists()
    if own_body and (SHARED / "takes" / case.take / "template.blend").exists():
        score.append("--default-body")
    metrics = printed_metrics(measure(score, folder / "score.log"))
    if "label_pct" in metrics:
        metrics["label_error_pct"] = 100 - metrics.pop("label_pct")
    metrics |= {
        f"{stage}_ms": 1000 * seconds for stage, seconds in summary["seconds_per_frame"].items()
    }
    metrics["searched_frames"] = len(summary["global_search_frames"])
    metrics["s_per_frame"] = run.seconds / summary["frames"]
    metrics["whole_take_share"] = metrics.get("whole_take_ms", 0) / 1000 / metrics["s_per_frame"]
    if hands := metrics.get("hands_ms", 0) / 1000:
        metrics["hands_added"] = hands / (metrics["s_per_frame"] - hands)
    metrics |= {"peak_mb": run.peak_mb, "serial_share": run.serial_share}
    if case.baseline and with_baseline:
        command = [baseline_python(), SHARED / "tools" / "baseline", SHARED / "takes" / case.take]
        run = measure(command, folder / "baseline.log")
        baseline = printed_metrics(run)
        metrics |= {"baseline_joint_mm": baseline["joint_mm"]} if "joint_mm" in baseline else {}
        metrics["baseline_s_per_frame"] = baseline["detect_s_per_frame"]
        metrics["baseline_peak_mb"] = run.peak_mb
        metrics["time_over_baseline"] = metrics["s_per_frame"] / baseline["detect_s_per_frame"]
    return metrics


def run_compile(folder: Path) -> Metrics:
    """Compilation time: the difference between runs with an empty and a full kernel cache."""
    _, command = prepare(COMPILE, folder)
    cache = folder / "cache"
    for source in assets.SOURCES:
        shutil.copytree(assets.fetch(source), cache / "assets" / source.cached.name)
    cold, warm = (
        measure(command, folder / f"{name}.log", RIGTRACE_CACHE=str(cache))
        for name in ("cold", "warm")
    )
    compiling = cold.seconds - warm.seconds
    return {"first_run_s": cold.seconds, "compile_s": compiling, "peak_mb": cold.peak_mb}


def show(metrics: Metrics, max_values: Metrics) -> list[str]:
    """Print the metrics, and return the names of those that miss their target."""
    missed = [
        name for name in max_values if name in metrics and not metrics[name] <= max_values[name]
    ]
    for name in metrics | max_values:
        value = f"{metrics[name]:.4g}" if name in metrics else "not run"
        target = f"at most {max_values[name]:g}" if name in max_values else ""
        print(f"  {name:22}{value:>8}  {target}{'  MISSED' * (name in missed)}".rstrip())
    return missed


def main() -> int:
    tables = (import_module(f".{table}", __package__).CASES for table in TABLES)
    all_cases = {name: case for table in tables for name, case in table.items()} | {
        "compile": COMPILE
    }
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Cases: {', '.join(all_cases)}")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="names or patterns; all if none")
    parser.add_argument("--no-baseline", action="store_true", help="skip the baseline")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="medians of N rounds")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep results and logs there")
    options = parser.parse_args()
    chosen = {
        p: [name for name in all_cases if fnmatchcase(name, p)] for p in options.cases or ["*"]
    }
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
            for each in (all_cases[name].reference, name)
        )
        rounds: dict[str, list[Metrics]] = {name: [] for name in filter(None, wanted)}
        for name in [*rounds] * options.repeat:
            case, folder = all_cases[name], Path(tempfile.mkdtemp(prefix=f"{name}-", dir=root))
            print(f"{name}  ({folder})" if options.keep else name, flush=True)
            try:
                if case is COMPILE:
                    metrics = run_compile(folder)
                else:
                    metrics = run_case(case, folder, not options.no_baseline)
            except (Failed, subprocess.CalledProcessError) as error:
                print(f"  FAILED: {error}")
                missed.append(f"{name} failed")
                continue
            if references := rounds.get(case.reference):
                ratio = metrics["s_per_frame"] / references[-1]["s_per_frame"]
                metrics |= {"time_over_reference": ratio, "reference_over_time": 1 / ratio}
            rounds[name].append(metrics)
            if len(rounds[name]) < options.repeat:
                print(f"  {metrics.get('s_per_frame', 0):.4g} s a frame")
                continue
            metrics = {
                key: median(each[key] for each in rounds[name] if key in each) for key in metrics
            }
            missed += [f"{name} {metric}" for metric in show(metrics, case.max_values)]
    print(f"Missed: {', '.join(missed)}" if missed else "Every target that was measured is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())

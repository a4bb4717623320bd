"""Sets up, tests, checks and builds Rigtrace. Every command sets up what it needs first."""

from __future__ import annotations

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHONS = ("3.11", "3.13")  # those of Blender 4.5 and 5.2
TYPED = ("__init__.py", "addon", "core", "operators", "panels", "dev.py", "tools", "benchmarks")
# What the bpy wheel links to and does not carry, by Debian's and Ubuntu's names.
SYSTEM_LIBRARIES = (
    *("libegl1", "libgl1", "libice6", "libsm6", "libx11-6", "libxext6", "libxfixes3", "libxi6"),
    *("libopengl0", "libxkbcommon0", "libxrender1", "libxt6", "libxxf86vm1"),
)


def run(*command: object, cwd: Path = ROOT) -> None:
    """Ends this script with the command's exit code if that fails."""
    if code := subprocess.run([str(part) for part in command], cwd=cwd).returncode:
        sys.exit(code)


def output(*command: object) -> str | None:
    """What the command prints, or None if it fails."""
    try:
        done = subprocess.run([str(part) for part in command], capture_output=True, text=True)
    except OSError:
        return None
    return None if done.returncode else done.stdout.strip()


def program(environment: Path, name: str) -> Path:
    return (
        environment / "Scripts" / f"{name}.exe" if os.name == "nt" else environment / "bin" / name
    )


def find_python(versions: tuple[str, ...]) -> str | None:
    """This interpreter, one on the PATH, one of pyenv's or one of the Windows launcher's."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv") / "versions"
    candidates = [[sys.executable]]
    for version in versions:
        candidates += [[f"python{version}"], ["py", f"-{version}"]]
        candidates += [[str(path)] for path in sorted(pyenv.glob(f"{version}.*/bin/python"))]
    probe = "import ensurepip, sys; print('%d.%d' % sys.version_info[:2], sys.executable)"
    for candidate in candidates:
        version, _, path = (output(*candidate, "-c", probe) or "").partition(" ")
        if version in versions:
            return path
    return None


def set_up(version: str | None = None) -> Path:
    """The environment, `.venv` or `.venv-VERSION`, brought up to date."""
    environment = ROOT / (f".venv-{version}" if version else ".venv")
    python, stamp = program(environment, "python"), environment / "rigtrace-stamp"
    if not (python.exists() and program(environment, "pip").exists()):
        versions = (version,) if version else PYTHONS
        base = find_python(versions)
        if base is None:
            sys.exit(f"Python {' or '.join(versions)} with venv is needed, and none was found.")
        run(base, "-m", "venv", "--clear", environment)
    packaging = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "setup.py"))
    wanted = hashlib.sha256(os.fsencode(ROOT) + packaging).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing into {environment.name}; the first time takes minutes", flush=True)
        run(python, "-m", "pip", "install", "--quiet", "--editable", ".[dev]")
        install_system_libraries(python)
        stamp.write_text(wanted)
    # As any other install does: some machines forbid Python to keep what it compiles as it runs.
    run(python, "-m", "compileall", "-q", ROOT / "core", ROOT / "addon")
    run(python, "-m", "rigtrace.core.assets")
    return environment


def install_system_libraries(python: Path) -> None:
    """Only if bpy does not load, and only as root; anyone else is told what to run."""
    if output(python, "-c", "import bpy") is not None:
        return
    install = ("apt-get", "install", "--yes", "--no-install-recommends", *SYSTEM_LIBRARIES)
    if shutil.which("apt-get") and os.geteuid() == 0:
        run("apt-get", "update", "--quiet")
        run(*install)
    elif sys.platform == "linux":
        print(f"bpy does not load. On Debian or Ubuntu, run: sudo {' '.join(install)}", flush=True)
    run(python, "-c", "import bpy")


def setup(options: argparse.Namespace, _: list[str]) -> None:
    """make .venv with bpy and the rigtrace command, and fetch the assets"""
    print(f"Ready: {program(set_up(options.python), 'rigtrace').relative_to(ROOT)}")


def test(options: argparse.Namespace, rest: list[str]) -> None:
    """run the tests; other arguments go to pytest"""
    if options.if_available and options.python and not find_python((options.python,)):
        print(f"Not run: there is no Python {options.python}.")
        return
    run(program(set_up(options.python), "python"), "-m", "pytest", *rest)


def demo(options: argparse.Namespace, rest: list[str]) -> None:
    """track and texture real footage into demo/; other arguments go to rigtrace track"""
    environment = set_up(options.python)
    where = "from rigtrace.core import assets; print(assets.path('demo'))"
    take = output(program(environment, "python"), "-c", where)
    folder = ROOT / "demo"
    folder.mkdir(exist_ok=True)
    results = ("-o", folder / "demo.blend", "--preview", folder / "demo.mp4")
    run(program(environment, "rigtrace"), "track", take, *results, "--bake-texture", *rest)


def lint(options: argparse.Namespace, _: list[str]) -> None:
    """run ruff on everything and mypy on the source"""
    environment = set_up(options.python)
    python = program(environment, "python")
    # mypy takes the package's name from its folder. A copy needs no right to make links.
    package = environment / "lint" / "rigtrace"
    shutil.rmtree(package, ignore_errors=True)
    package.mkdir(parents=True)
    for name in TYPED:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy2
        copy(ROOT / name, package / name)
    checks = [
        (ROOT, ["ruff", "check", "."]),
        (ROOT, ["ruff", "format", "--check", "."]),
        (package.parent, ["mypy", "--config-file", str(ROOT / "pyproject.toml"), "rigtrace"]),
    ]
    codes = [subprocess.run([python, "-m", *check], cwd=cwd).returncode for cwd, check in checks]
    sys.exit(max(codes))


def build(_: argparse.Namespace, rest: list[str]) -> None:
    """make the extension zips in dist/; see `build --help`"""
    run(program(set_up(), "python"), ROOT / "tools" / "build_extension.py", *rest, cwd=Path.cwd())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (setup, test, demo, lint, build):
        own = commands.add_parser(
            command.__name__,
            help=command.__doc__,
            add_help=command is not build,
            allow_abbrev=False,
        )
        own.set_defaults(command=command)
        if command is not build:
            own.add_argument("--python", choices=PYTHONS, help="use .venv-VERSION, not .venv")
        if command is test:
            own.add_argument("--if-available", action="store_true", help="pass without that Python")
    options, rest = parser.parse_known_args()
    if rest and options.command in (setup, lint):
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    options.command(options, rest)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)

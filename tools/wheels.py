"""Check that installing needs no compiler, on each platform and Python that is supported.

    python -m tools.wheels

For each, uv picks the versions that an installation would take, both the newest and those of
constraints.txt, and is then asked for the same versions as wheels. It reads the package index's
metadata, and installs nothing. UV_DEFAULT_INDEX names another index.
"""

import itertools
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = {
    "Linux, x86-64": "x86_64-manylinux_2_28",
    "Linux, ARM": "aarch64-manylinux_2_28",
    "Windows, x86-64": "x86_64-pc-windows-msvc",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "macOS, Intel": "x86_64-apple-darwin",
}
_EXTRAS_FOR_USERS = ("dask", "postgres", "s3")
_VERSIONS = {"newest": (), "pinned": ("--constraint", str(ROOT / "constraints.txt"))}


class UnresolvedError(Exception):
    """No set of versions meets the requirements."""


def requirements() -> str:
    """What a user can install: the dependencies, and the extras that are not for development."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in _EXTRAS_FOR_USERS]
    return "\n".join(itertools.chain(project["dependencies"], *extras))


def wheel_problem(wanted: str, python: str, platform: str, *options: str) -> str | None:
    """Why `wanted` cannot be installed from wheels alone, in uv's words, if it cannot."""
    target = ("--python-version", python, "--python-platform", platform, *options)
    try:
        # An installer prefers a newer version without a wheel to an older one with a wheel.
        chosen = _resolve(wanted, *target)
        _resolve(chosen, *target, "--only-binary", ":all:")
    except UnresolvedError as error:
        return str(error)
    return None


def _resolve(wanted: str, *options: str) -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--python", sys.executable]
    command += ["--quiet", "--no-header", "--no-annotate", "--no-python-downloads", *options]
    done = subprocess.run(command, input=wanted, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise UnresolvedError(done.stderr.strip())
    return done.stdout


def main() -> None:
    wanted = requirements()
    failures = 0
    for platform, python, versions in itertools.product(PLATFORMS, PYTHONS, _VERSIONS):
        problem = wheel_problem(wanted, python, PLATFORMS[platform], *_VERSIONS[versions])
        print(f"{platform}, Python {python}, {versions}: {problem or 'ok'}", flush=True)
        failures += problem is not None
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()

"""What it takes to repeat a run: the command, its input files, and the versions in use."""

import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from gpurisk._version import __version__

_WRITTEN = ("--report", "--output", "--save")
_LIBRARIES = ("numpy", "scipy", "llvmlite", "pandas")
_GPU_LIBRARIES = ("cupy", "cupy-cuda12x", "cupy-cuda13x")


def repeating(command: Sequence[str], seed: int, budget: int) -> str:
    """The command line with its seed, and with the budget in place of a time limit."""
    options, rest = _split(command)
    fixed = {"--seed": seed}
    if any(word.partition("=")[0] == "--time-limit" for word in options):
        fixed = {"--budget": budget, **fixed}
    kept = _without(options, ("--time-limit", *fixed))
    words = ["gpurisk", *kept, *(str(word) for pair in fixed.items() for word in pair), *rest]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def input_digests(command: Sequence[str]) -> dict[str, str]:
    """The SHA-256 of each file that the command names for reading."""
    options, rest = _split(command)
    digests = {}
    for word in [*_without(options[1:], _WRITTEN), *rest]:
        # A file may stand alone, or follow a sign, as in --market=FILE and NAME=FILE.
        endings = [word, *(word[at + 1 :] for at, sign in enumerate(word) if sign == "=")]
        for name in endings:
            if digest := _digest(name):
                digests[name] = digest
                break
    return digests


def versions(backend: str) -> dict[str, str]:
    found = {"gpurisk": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES + (_GPU_LIBRARIES if backend.startswith("cupy") else ()):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {platform.system(): platform.machine()}


def _split(command: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words before a lone "--", and those from it on, which are never options."""
    words = list(command)
    end = words.index("--") if "--" in words else len(words)
    return words[:end], words[end:]


def _without(words: Sequence[str], options: Sequence[str]) -> Iterator[str]:
    remaining = iter(words)
    for word in remaining:
        if word in options:
            next(remaining, None)
        elif word.partition("=")[0] not in options:
            yield word


def _digest(name: str) -> str | None:
    try:
        path = Path(name).expanduser()
        if not path.is_file():  # a pipe has been read already, and would block
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, RuntimeError, ValueError):
        return None

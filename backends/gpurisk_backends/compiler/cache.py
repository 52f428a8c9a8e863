"""Compiled code on disk. A folder that cannot be used, or a damaged file, only costs time."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# Past this many files, the half that was used least recently goes.
_MOST_FILES = 4096


def folder() -> Path:
    if chosen := os.environ.get("GPURISK_CACHE_DIR"):
        return Path(chosen)
    # Release 0.1.0 kept its kernels there, so it may be the one place that can be written.
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "gpurisk"
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen) / "gpurisk"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "gpurisk"


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """`key` holds all that the code depends on: its source, the compiler and the processor."""
    name = hashlib.sha256(key.encode()).hexdigest()
    with suppress(OSError, RuntimeError):  # the latter where there is no home folder
        path = folder() / f"{name}.kernel"
        stored = path.read_bytes()
        if _is_own(path) and stored[:32] == _seal(name, stored[32:]):
            with suppress(OSError):
                path.touch()
            return stored[32:]
    code = make()
    with suppress(OSError, RuntimeError):
        _write(folder() / f"{name}.kernel", _seal(name, code) + code)
    return code


def _seal(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _is_own(path: Path) -> bool:
    """The file is about to be run, so it must be this user's or the administrator's."""
    return not hasattr(os, "getuid") or path.stat().st_uid in (0, os.getuid())


def _write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(".part", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(contents)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    if len(files := list(path.parent.glob("*.kernel"))) > _MOST_FILES:
        for old in sorted(files, key=lambda each: each.stat().st_mtime)[: _MOST_FILES // 2]:
            old.unlink(missing_ok=True)

"""The outside tools that the emulation needs, and a cache for what they make."""

import getpass
import hashlib
import os
import tempfile
from pathlib import Path

import pytest


def require(found, what):
    """Skip without a tool; in CI, where a skip would go unseen, fail."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found


def cached_file(key, suffix, make):
    """A file that `make(path)` writes once for each key. Test workers may race for it safely."""
    folder = Path(tempfile.gettempdir()) / f"gpurisk-emulation-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to someone else"
    target = folder / (hashlib.sha256(repr(key).encode()).hexdigest()[:32] + suffix)
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            make(Path(scratch) / target.name)
            (Path(scratch) / target.name).replace(target)
    return target

"""The cache of compiled CPU kernels, across an upgrade in place."""

import shutil
import subprocess
import sys
from pathlib import Path

import gpurisk_backends

ENTRY = """
from gpurisk_backends.cpu.jit import kernel
from gpurisk_backends.cpu.helper import factor

@kernel
def scaled(x):
    return x * factor()
"""
HELPER = "from gpurisk_backends.cpu.jit import piece\n@piece\ndef factor():\n    return {}\n"
RUN = (
    "from gpurisk_backends.cpu.entry import scaled\n"
    "print(scaled(10), sum(scaled.stats.cache_hits.values()))"
)


def test_a_changed_helper_is_not_served_from_the_cache(tmp_path):
    package = tmp_path / "gpurisk_backends"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gpurisk_backends.__file__).parent, package, ignore=ignored)
    (package / "cpu" / "entry.py").write_text(ENTRY)

    def value_and_hits(factor):
        (package / "cpu" / "helper.py").write_text(HELPER.format(factor))
        command = [sys.executable, "-B", "-c", RUN]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return tuple(map(int, done.stdout.split()))

    assert [value_and_hits(factor) for factor in (2, 2, 3)] == [(20, 0), (20, 1), (30, 0)]

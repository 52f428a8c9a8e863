"""What the installed CuPy really offers, which is all that the stand-in admits."""

import json
import subprocess
import sys
from functools import cache
from importlib.machinery import PathFinder
from inspect import Parameter, Signature
from pathlib import Path

from tests.emulation.tools import cached_file, require


def cupy_location():
    return Path(require(PathFinder.find_spec("cupy"), "CuPy").origin)


@cache
def real_cupy():
    """For each module, and for "ndarray": each public name's kind, and its parameters."""
    script, origin = Path(__file__).with_name("describe.py"), cupy_location()

    def describe(path):
        with path.open("w") as file:
            subprocess.run([sys.executable, "-P", script], stdout=file, check=True)

    key = (origin, origin.stat().st_mtime_ns, script.read_text())
    return json.loads(cached_file(key, ".json", describe).read_text())


def signature_of(entry):
    """None where CuPy does not publish one."""
    if entry.get("parameters") is None:
        return None
    return Signature(
        Parameter(name, kind, default=None if optional else Parameter.empty)
        for name, kind, optional in entry["parameters"]
    )

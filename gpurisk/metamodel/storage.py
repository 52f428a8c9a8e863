"""The metamodel file: a line of JSON that names the format and a checksum, then one of data."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk._version import __version__
from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.files import write_atomically
from gpurisk.metamodel.settings import MOST_POINTS
from gpurisk.proxies.kriging import Observations, Parameters
from gpurisk.proxies.kriging.data import TRENDS
from gpurisk.result import plain

FORMAT = "gpurisk-metamodel"
VERSION = 1
STATUSES = ("converged", "worthless", "budget_spent", "point_limit", "round_limit")
OUTPUT_STATUSES = ("passed", "failed", "worthless")
# What is kept of the fit, beside the surface.
RECORD = (
    "status", "rtol", "atol", "input_names", "named_inputs", "output_names", "output_status",
    "sample_sizes", "interior", "loo_predictions", "loo_standard_errors", "loo_errors",
    "payoffs_used", "budget", "seconds", "fitted_on", "seed", "warnings", "notes", "history",
    "kernel",
)  # fmt: skip
_LONGEST_HEADER = 4096

Contents = tuple[dict[str, Any], Observations, Parameters]


def write(
    path: str | os.PathLike[str],
    record: Mapping[str, Any],
    data: Observations,
    parameters: Parameters,
) -> None:
    surface = {
        "trend": data.trend,
        "design_points": data.x,
        "means": data.y,
        "noise": data.noise,
        "theta": parameters.theta,
        "variance": parameters.variance,
    }
    body = json.dumps(plain({**record, **surface}), allow_nan=False, separators=(",", ":")).encode()
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "sha256": hashlib.sha256(body).hexdigest(),
    }
    write_atomically(_checked_path(path), json.dumps(header).encode() + b"\n" + body + b"\n")


def read(path: str | os.PathLike[str]) -> Contents:
    source = _checked_path(path)
    try:
        with source.expanduser().open("rb") as file:
            checksum = _checked_header(file.readline(_LONGEST_HEADER), source)
            body = file.read().strip()
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}; check the path") from None
    if hashlib.sha256(body).hexdigest() != checksum:
        raise _damaged(source, "it was cut short or changed, so its checksum does not match")
    try:
        return _contents(json.loads(body))
    except KeyError as error:
        raise _damaged(source, f"it lacks {error}") from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise _damaged(source, str(error)) from None


def _checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    return Path(path)


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is damaged: {reason}; restore it, or fit the metamodel again")


def _checked_header(line: bytes, path: Path) -> object:
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        if FORMAT.encode() in line:
            raise _damaged(path, "its first line is not valid JSON") from None
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(
            f"{path} is not a metamodel file, or its start is damaged; "
            "give a file written by Metamodel.save"
        )
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no valid version")
    if version > VERSION:
        raise InputError(
            f"{path} is in version {version} of the metamodel format, and gpurisk {__version__} "
            f"reads up to version {VERSION}; upgrade gpurisk"
        )
    return header.get("sha256")


def _contents(body: Any) -> Contents:
    """Checks every field, since a checksum shows only that the file is as someone wrote it."""

    def listed(name: str, kind: type, length: int | None = None) -> tuple[Any, ...]:
        values = body[name]
        if not isinstance(values, list) or not all(type(value) is kind for value in values):
            raise ValueError(f"{name} is not a list of {kind.__name__}")
        if length not in (None, len(values)):
            raise ValueError(f"{name} has {len(values)} entries, not {length}")
        return tuple(values)

    def array(name: str, *shape: int, valid: Callable[[Floats], Any] = _moderate) -> Floats:
        values = np.array(body[name], np.float64)
        if values.shape != shape or not np.all(valid(values)):
            raise ValueError(f"{name} is not {shape} valid numbers")
        return values

    inputs, outputs = listed("input_names", str), listed("output_names", str)
    interior = np.array(listed("interior", bool), bool)
    n, d, m = len(interior), len(inputs), len(outputs)
    if not (2 <= n <= MOST_POINTS and d and m and interior.any()):
        raise ValueError(f"it has {n} design points, {d} inputs and {m} outputs")
    if type(body["named_inputs"]) is not bool or type(body["fitted_on"]) is not str:
        raise ValueError("named_inputs or fitted_on is of the wrong type")
    errors = array("loo_errors", n, m, valid=lambda values: ~(values < 0))
    record = {
        "status": checks.one_of("status", body["status"], STATUSES),
        "input_names": inputs,
        "output_names": outputs,
        "output_status": tuple(
            checks.one_of("output_status", status, OUTPUT_STATUSES)
            for status in listed("output_status", str, m)
        ),
        "interior": interior,
        "sample_sizes": np.array(listed("sample_sizes", int, n), np.int64),
        "loo_predictions": array("loo_predictions", n, m),
        "loo_standard_errors": array("loo_standard_errors", n, m, valid=_size),
        # JSON has no infinity, which is the relative error in a price of zero.
        "loo_errors": np.where(np.isnan(errors), np.inf, errors),
        "warnings": listed("warnings", str),
        "notes": listed("notes", str),
        "history": listed("history", dict),
        "kernel": str(body.get("kernel", "not recorded")),  # release 0.1.0 did not write it
        **{name: body[name] for name in ("named_inputs", "fitted_on")},
        **{name: checks.within(name, body[name], 0) for name in ("rtol", "atol", "seconds")},
        **{
            name: checks.whole(name, body[name], 0, 2**64)
            for name in ("payoffs_used", "budget", "seed")
        },
    }
    data = Observations(
        array("design_points", n, d),
        array("means", n, m),
        array("noise", n, m, valid=_size),
        checks.one_of("trend", body["trend"], TRENDS),
    )
    parameters = Parameters(array("theta", m, d, valid=_size), array("variance", m, valid=_size))
    return record, data, parameters


def _moderate(values: Floats) -> Any:
    return abs(values) < 1e150


def _size(values: Floats) -> Any:
    return np.isfinite(values) & (values >= 0)

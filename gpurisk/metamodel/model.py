"""A fitted metamodel: prices on demand, and the record of how it was validated."""

import dataclasses
import os
import threading
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.errors import GpuriskWarning
from gpurisk.metamodel import storage
from gpurisk.metamodel.inputs import Region, scenario_rows
from gpurisk.proxies.kriging import KrigingModel, Observations, Parameters
from gpurisk.result import Stage, Summary, plain
from gpurisk.simulation.memory import SMALLEST_MEMORY
from gpurisk.simulation.run import chosen_backend
from gpurisk.text import figure, listed

_MEANINGS = {
    "converged": "validation passed",
    "worthless": "validation passed, but for worthless outputs",
    "budget_spent": "the budget ran out before validation passed",
    "point_limit": "design points ran out before validation passed",
    "round_limit": "rounds ran out before validation passed",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Metamodel(Summary):
    """Every output's expectation as a function of the scenario.

    Made by `fit_metamodel` or `load_metamodel`. With n design points:

    Attributes
    ----------
    status
        ``"converged"``; ``"worthless"``, which is converged but for outputs of no measurable
        value; or why validation did not pass: ``"budget_spent"``, ``"point_limit"`` or
        ``"round_limit"``.
    output_status
        For each output, ``"passed"``, ``"failed"`` or ``"worthless"``.
    input_names, output_names
        A book's or a DataFrame's names; otherwise x0, x1, ... and y0, y1, ...
    design_points, sample_sizes, interior
        (n, d) scenarios, the payoffs simulated in each, and which of them validation tests.
    means, standard_errors
        (n, outputs): the simulation's own results at the design points.
    loo_predictions, loo_standard_errors, loo_errors
        (n, outputs): each point as predicted by the others, and the bound on that prediction's
        relative error, which validation holds to `rtol` at the interior points.
    jitter
        The most noise added to keep the algebra stable, as a share of the surface's variance.
    backend, fitted_on
        Where it predicts, and where it was fitted.
    rtol, atol, payoffs_used, budget, seconds, seed, warnings, notes, history, kernel
        Of the fit, as in `Result`.
    """

    status: str
    kernel: str
    rtol: float
    atol: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    output_status: tuple[str, ...]
    design_points: Floats
    sample_sizes: Integers
    interior: Flags
    means: Floats
    standard_errors: Floats
    loo_predictions: Floats
    loo_standard_errors: Floats
    loo_errors: Floats
    jitter: float
    payoffs_used: int
    budget: int
    seconds: float
    backend: str
    fitted_on: str
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    history: tuple[Stage, ...]
    _named_inputs: bool
    _surface: KrigingModel
    _region: Region
    # A backend serves one caller at a time.
    _turn: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    @property
    def largest_error(self) -> float | None:
        """The largest of `loo_errors` at an interior point; None if all outputs are worthless."""
        counted = [status != "worthless" for status in self.output_status]
        return float(self.loo_errors[self.interior][:, counted].max()) if any(counted) else None

    @overload
    def predict(self, x: Any, *, standard_error: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, x: Any, *, standard_error: Literal[True]) -> tuple[Floats, Floats]: ...
    @overload
    def predict(self, x: Any, *, standard_error: bool) -> Floats | tuple[Floats, Floats]: ...
    def predict(self, x: Any, *, standard_error: bool = False) -> Floats | tuple[Floats, Floats]:
        """The expected payoffs, not negated, as a (k, outputs) NumPy array.

        Warns if any scenario is outside the design region.

        Parameters
        ----------
        x
            (k, d) scenarios, or (d,) for one. A DataFrame, Series or dict is read by
            `input_names`; other columns are ignored, and constant inputs may be left out.
        standard_error
            Also give the posterior standard deviations, as a second array of the same shape.
        """
        rows, surface = self._rows_of(x), self._surface
        outside = np.flatnonzero(self._region.outside(rows))
        if len(outside):
            warnings.warn(
                f"{len(outside):,} of {len(rows):,} scenarios are outside the design region, first "
                f"row {outside[0]}: their prices are extrapolated and were not validated; fit the "
                "metamodel on wider scenarios",
                GpuriskWarning,
                stacklevel=2,
            )
        if not len(rows):
            empty = np.empty((0, len(self.output_names)))
            return (empty, empty.copy()) if standard_error else empty
        backend = surface.backend
        with self._turn, backend.activate():
            points = backend.to_device(rows)
            means = backend.to_host(surface.mean(points))
            if not standard_error:
                return means
            return means, np.sqrt(backend.to_host(surface.variance(points)))

    def outside(self, x: Any) -> Flags:
        """(k,): which of the scenarios `x`, as for `predict`, are outside the design region."""
        return self._region.outside(self._rows_of(x))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load_metamodel` opens on any backend. It holds data and no code."""
        storage.write(path, *self._contents())

    def __reduce__(self) -> tuple[Any, ...]:
        """For another process, which makes a backend of its own."""
        return assembled, (*self._contents(), self.backend, None)

    def _contents(self) -> storage.Contents:
        fields = {name: getattr(self, name) for name in storage.RECORD if hasattr(self, name)}
        fields["named_inputs"] = self._named_inputs
        return fields, self._surface.data, self._surface.parameters

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, as values that JSON can hold."""
        names = [field.name for field in dataclasses.fields(self) if field.name[0] != "_"]
        return {name: plain(getattr(self, name)) for name in [*names, "largest_error"]}

    def _rows_of(self, x: Any) -> Floats:
        return scenario_rows(x, self.input_names, self._named_inputs, self._surface.data.frame)

    def _rows(self) -> list[tuple[str, str]]:
        tally = ", ".join(f"{n:,} {word}" for word, n in Counter(self.output_status).items())
        largest = "none" if self.largest_error is None else figure(self.largest_error, 3)
        return [
            ("metamodel", f"{self.status}: {_MEANINGS[self.status]}"),
            ("outputs", tally),
            ("inputs", listed(self.input_names, 8)),
            ("design points", f"{len(self.interior):,}, of which {self.interior.sum():,} tested"),
            ("largest error bound", f"{largest}, for rtol={self.rtol:g}"),
            ("payoffs", f"{self.payoffs_used:,} in {self.seconds:.2f} s on {self.fitted_on}"),
            ("seed", str(self.seed)),
            *(("note", note) for note in self.notes),
            *(("warning", warning) for warning in self.warnings),
        ]


def load_metamodel(
    path: str | os.PathLike[str], *, backend: str = "auto", memory_limit: int | None = None
) -> Metamodel:
    """Open a file written by `Metamodel.save`, whichever backend it was fitted on.

    The file is read as data; nothing in it is run. One that is damaged, or comes from a newer
    version of gpurisk, raises `InputError`.

    Examples
    --------
    >>> import gpurisk as gr, tempfile
    >>> problem = gr.Problem(lambda x, z: 2 * x + 0 * z, np.linspace(1, 2, 50), inner_dim=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gr.fit_metamodel(problem, seed=1).save(f"{folder}/model.json")
    ...     gr.load_metamodel(f"{folder}/model.json").predict([1.5]).round(6)
    array([[3.]])
    """
    if memory_limit is not None:
        memory_limit = checks.whole("memory_limit (in bytes)", memory_limit, SMALLEST_MEMORY)
    return assembled(*storage.read(path), backend, memory_limit)


def assembled(
    record: Mapping[str, Any],
    data: Observations,
    parameters: Parameters,
    backend: str,
    memory_limit: int | None,
) -> Metamodel:
    """Fitting and loading both end here, so a saved model predicts exactly as it did before."""
    device, fields = chosen_backend(backend), dict(record)
    with device.activate():
        surface = KrigingModel(device, data, parameters, device.memory_limit(memory_limit))
        region = Region(data.x, data.frame)
    fields.update(design_points=data.x, means=data.y, standard_errors=np.sqrt(data.noise))
    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return Metamodel(
        _named_inputs=fields.pop("named_inputs"),
        _surface=surface,
        _region=region,
        jitter=float(surface.jitter.max()),
        backend=device.name,
        **fields,
    )

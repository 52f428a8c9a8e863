"""Registers, spills and machine instructions of the CUDA kernels, from NVRTC and nvdisasm.

No GPU is needed, and nothing here is a timing.
"""

import re
import subprocess
import tempfile
import warnings
from collections import namedtuple
from functools import cache
from importlib.metadata import files
from pathlib import Path

import numpy as np

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import call_book
from gpurisk.simulation import Sample, simulating
from gpurisk_backends.cpu.backend import NumpyBackend
from gpurisk_backends.cuda.render import OPTIONS, render
from tests import books

ARCHITECTURES = ("sm_80", "sm_90", "sm_120")
# What CuPy adds to the backend's options.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")

Usage = namedtuple("Usage", "stack spills registers")


def every_contract(model):
    priced = [type(held)(**vars(held) | {"price": 1.0}) for held in books.every_contract()]
    with warnings.catch_warnings(action="ignore"):  # of the prices
        return gr.portfolio_problem(priced, books.market(model), horizon=0.11)


PROBLEMS = {
    "eight calls": lambda: gr.portfolio_problem(call_book.positions(), call_book.market()),
    "the same as a function, float32": lambda: call_book.as_function(dtype=np.float32),
    "the same as a function, float64": call_book.as_function,
    **{f"every contract, {name}": lambda name=name: every_contract(name) for name in books.MODELS},
}


@cache
def sources(name):
    """The CUDA text of each kernel that a run of the problem loads, by its name."""
    problem, found, load = PROBLEMS[name](), {}, NumpyBackend.load
    NumpyBackend.load = lambda self, kernel: (
        found.update({kernel.program.name: render(kernel.program)}) or load(self, kernel)
    )
    try:
        with simulating(problem, budget=100, seed=0, backend="numpy") as simulator:
            x = simulator.scenarios(4)
            for kind in ("own", "common"):
                simulator.evaluator().prepare(kind)
            Sample(simulator, x).add(2)
            if variant := problem.details.variant:
                variant(closed_forms=True).details.known.values(simulator.backend, x)
    finally:
        NumpyBackend.load = load
    return found


@cache
def compiled(text, architecture):
    """A kernel's machine code, and its `Usage`: bytes of stack and of spills, and registers."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(text, "kernel.cu", (), ())
    reporting = (f"-arch={architecture}", "--ptxas-options=-v")
    try:
        nvrtc.compileProgram(program, (*OPTIONS, *CUPY_OPTIONS, *reporting))
        # CuPy drops the last byte, taking it for the end of a string.
        code, log = nvrtc.getCUBIN(program) + b"\0", nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    frames = np.array(re.findall(r"(\d+) bytes stack\D*(\d+)\D*(\d+)", log), int)
    registers = int(re.search(r"Used (\d+) reg", log)[1])
    return code, Usage(int(frames[:, 0].sum()), int(frames[:, 1:].sum()), registers)


def opcodes(code):
    program = next(f for f in files("nvidia-cuda-nvdisasm") if f.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(code)
        listing = subprocess.check_output([program.locate(), "-c", path], text=True)
    return re.findall(r"^\s*/\*\w+\*/\s*(?:@\S+\s+)?([A-Z]\w*)", listing, re.MULTILINE)


def in_double_precision(code):
    """Not comparisons, as one comes with each scenario value that is narrowed to float32."""
    return sum(name in ("DADD", "DMUL", "DFMA", "DMNMX") for name in opcodes(code))


def main():
    from cupy.cuda import nvrtc

    harness.start(__doc__)
    print("NVRTC {}.{}\n".format(*nvrtc.getVersion()))
    rows = []
    for name in PROBLEMS:
        text = sources(name)["payoff_moments"]
        code, registers = (
            compiled(text, "sm_80")[0],
            (compiled(text, a)[1].registers for a in ARCHITECTURES),
        )
        spills = max(
            compiled(t, a)[1].spills for t in sources(name).values() for a in ARCHITECTURES
        )
        rows.append(
            [name, *registers, f"{len(opcodes(code)):,}", in_double_precision(code), spills]
        )
    header = [f"registers, {architecture}" for architecture in ARCHITECTURES]
    header += ["instructions, sm_80", "of them in float64", "spilled bytes, any kernel"]
    harness.print_table(["draws to moments, for", *header], rows)


if __name__ == "__main__":
    main()

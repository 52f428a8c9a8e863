"""Registers, spills and machine instructions of the CUDA kernels, from NVRTC and nvdisasm.

No GPU is needed, and nothing here is a timing. Instructions are counted along the shortest way
round a loop of the compiled kernel that passes given landmarks, such as a call's exponential.
"""

import heapq
import math
import re
import subprocess
import tempfile
from collections import namedtuple
from functools import cache
from importlib.metadata import files as installed_files
from importlib.resources import files
from pathlib import Path

from benchmarks import harness
from gpurisk_backends.cuda import source

ARCHITECTURES = ("sm_80", "sm_90", "sm_120")
BUILDS = {
    "any problem": source.array_source(),
    "plain legs": source.book_source(0),
    **{f"paths of up to {n}": source.book_source(n) for n in source.CAPACITIES[1:]},
}
# What CuPy adds to the backend's options.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")

Usage = namedtuple("Usage", "stack spills registers")
Instruction = namedtuple("Instruction", "text origin")

# A landmark is part of an instruction, and text on a source line that it was compiled from.
PHILOX = ("MUFU.SIN", "four_normals(at")
CALL = ("MUFU.EX2", "terms.drift + terms.spread")
SUM = ("DFMA", "square += shift")
LOAD, STORE = ("LDG", "return given["), ("STG", "out[done]")
DIFFUSION = ("MUFU.SQRT", "spread = vol * sqrtf(dt)")
AVERAGE = ("MUFU.EX2", "float averaged")
BRIDGE = ("MUFU.EX2", "fminf(exponent")
EXTREME = ("MUFU.SQRT", "move * move")
HESTON = ("MUFU.SQRT", "inverse * (inverse - 1)")
JUMPS = ("MUFU.SQRT", "sqrtf(jumps)")

# Name, capacity, kernel, the landmarks of a leg or step, their number, and the normals drawn.
PAYOFFS = [
    ("one call", 0, "book_moments", [CALL], 1, 1),
    ("eight calls", 0, "book_moments", [CALL], 8, 8),
    ("eight calls on common draws", 0, "book_payoffs", [CALL, LOAD], 8, 0),
    ("Asian, 12 fixings", 1, "book_moments", [DIFFUSION, AVERAGE], 12, 12),
    ("continuous barrier, one step", 1, "book_moments", [DIFFUSION, BRIDGE], 1, 1),
    ("continuous lookback, one step", 1, "book_moments", [DIFFUSION, EXTREME], 1, 2),
    ("call under Heston, 16 steps", 1, "book_moments", [HESTON], 16, 32),
    ("call under Merton, one step with no jump", 1, "book_moments", [DIFFUSION, JUMPS], 1, 3),
]


@cache
def compiled(text, architecture, *options):
    """The machine code, and each kernel's `Usage`: bytes of stack and spills, and registers."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(text, "kernels.cu", (), ())
    reporting = (f"-arch={architecture}", "--ptxas-options=-v", *options)
    try:
        nvrtc.compileProgram(program, (*source.OPTIONS, *CUPY_OPTIONS, *reporting))
        # CuPy drops the last byte, taking it for the end of a string.
        code, log = nvrtc.getCUBIN(program) + b"\0", nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    pattern = r"properties for (\w+)\n\D*(\d+) bytes stack\D*(\d+)\D*(\d+).*\n.*Used (\d+) reg"
    return code, {
        name: Usage(int(stack), int(stores) + int(loads), int(registers))
        for name, stack, stores, loads, registers in re.findall(pattern, log)
    }


@cache
def disassembled(code, kernel):
    """A kernel's instructions, and for each the places of those that can follow it."""
    program = next(f for f in installed_files("nvidia-cuda-nvdisasm") if f.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernels.cubin").write_bytes(code)
        listing = subprocess.check_output([program.locate(), "-c", "-gi", path], text=True)
    instructions, labels, origin, fresh = [], {}, "", True
    for line in listing.split(f"\n.text.{kernel}:")[1].split("\n.text.")[0].splitlines():
        if place := re.match(r'\s*//## File "(.*?)", line (\d+)', line):
            origin, fresh = ("" if fresh else origin) + _source_line(*place.groups()), False
        elif label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(instructions)
        elif found := re.match(r"\s*/\*\w+\*/\s*(.*?)\s*;", line):
            instructions.append(Instruction(found[1], origin))
            fresh = True
    return instructions, [_following(i, each.text, labels) for i, each in enumerate(instructions)]


@cache
def _source_line(path, number):
    file = files(source.__package__) / "kernels" / Path(path).name
    return file.read_text().splitlines()[int(number) - 1] if file.is_file() else ""


def _following(place, text, labels):
    if jump := re.search(r"(?:BRA|CALL)\b(.*)`\((\.L_\w+)\)", text):
        conditional = text.startswith("@") or re.search(r"P\d|URZ|UR\d", jump[1])
        return [labels[jump[2]], place + 1] if conditional else [labels[jump[2]]]
    return [] if text.startswith(("EXIT", "RET")) else [place + 1]


def shortest_loop(kernel, landmarks):
    """Instructions on the shortest way from the first landmark, past the rest, and back to it."""
    instructions, following = kernel
    marks = [
        sum(
            1 << bit
            for bit, (op, text) in enumerate(landmarks)
            if op in i.text and text in i.origin
        )
        for i in instructions
    ]
    queue = [(1, start, start, mark) for start, mark in enumerate(marks) if mark & 1]
    seen = set()
    while queue:
        length, start, place, passed = heapq.heappop(queue)
        for after in following[place]:
            if after == start and passed + 1 == 1 << len(landmarks):
                return length
            if after < len(marks) and (state := (start, after, passed | marks[after])) not in seen:
                seen.add(state)
                heapq.heappush(queue, (length + 1, *state))
    raise LookupError(f"no loop passes {landmarks}; the kernels' text may have changed")


def per_payoff(architecture, capacity, name, landmarks, repeats, normals):
    code, _ = compiled(source.book_source(capacity), architecture, "-lineinfo")
    kernel = disassembled(code, name)
    first = shortest_loop(kernel, [SUM if name == "book_moments" else STORE, *landmarks])
    further = shortest_loop(kernel, landmarks)
    four_normals = shortest_loop(kernel, [*landmarks, PHILOX]) - further if normals else 0
    return first + (repeats - 1) * further + math.ceil(normals / 4) * four_normals


def main():
    from cupy.cuda import nvrtc

    harness.start(__doc__)
    print("NVRTC {}.{}\n".format(*nvrtc.getVersion()))
    rows = []
    for build, text in BUILDS.items():
        usages = [compiled(text, architecture)[1] for architecture in ARCHITECTURES]
        for kernel in sorted(usages[0]):
            stack, spills, registers = zip(*(usage[kernel] for usage in usages), strict=True)
            rows.append([f"`{kernel}`", build, *registers, max(spills), max(stack)])
    registers = [f"registers, {architecture}" for architecture in ARCHITECTURES]
    harness.print_table(["kernel", "built for", *registers, "spilled bytes", "stack bytes"], rows)
    harness.print_table(
        ["SASS instructions for a payoff of", *ARCHITECTURES],
        [[name, *(f"{per_payoff(a, *rest):,}" for a in ARCHITECTURES)] for name, *rest in PAYOFFS],
    )


if __name__ == "__main__":
    main()

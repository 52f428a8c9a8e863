"""A program, run by NumPy one task at a time: what both renderers must agree with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpurisk_backends.compiler.operations import evaluate
from gpurisk_backends.compiler.program import LANES, Instruction, Program

_LANE = np.arange(LANES, dtype=np.int32)


def interpret(program: Program, tasks: range, arguments: Mapping[str, Any]) -> None:
    """`arguments` holds integers, contiguous host arrays, and for scratch its number of rows."""
    code = program.instructions
    ends = {each.args[0]: at for at, each in enumerate(code) if each.op == "end"}
    with np.errstate(all="ignore"):
        for task in tasks:
            values: list[Any] = [None] * len(code)
            at = 0
            while at < len(code):
                op, args = code[at].op, [values[place] for place in code[at].args]
                if op in ("loop", "when"):
                    values[at] = args[0]
                    at = at if (args[0] < args[1] if op == "loop" else args[0]) else ends[at]
                elif op == "end":
                    header = code[at].args[0]
                    if code[header].op == "loop":
                        values[header] += 1
                        at = header if values[header] < values[code[header].args[1]] else at
                elif op == "set":
                    values[code[at].args[0]] = args[1]
                else:
                    values[at] = _value(code[at], args, task, arguments)
                at += 1


def _value(step: Instruction, args: list[Any], task: int, arguments: Mapping[str, Any]) -> Any:
    match step.op:
        case "const":
            return step.constant
        case "task":
            return np.int64(task)
        case "lane":
            return _LANE
        case "parameter":
            return np.int64(arguments[step.value])
        case "buffer":
            return arguments[step.value].reshape(-1)
        case "scratch":
            return np.empty(arguments[step.value] * LANES, step.dtype)
        case "variable":
            return None
        case "get" | "settled":
            return args[0]
        case "load":
            return args[0][_index(step, args[1])]
        case "store":
            index, x, mask = np.broadcast_arrays(_index(step, args[1]), *[*args, True][2:4])
            args[0][index[mask]] = x[mask]
            return None
        case "exchange":
            return np.broadcast_to(args[0], LANES)[_LANE ^ step.value]
        case "pick":
            return np.broadcast_to(args[0], LANES)[args[1]]
    return evaluate(step.op, step.dtype, args)


def _index(step: Instruction, index: Any) -> Any:
    offset, lanes = step.value
    index = index + offset + (_LANE if lanes else 0)
    if np.min(index) < 0:
        raise IndexError("an index is negative")
    return index

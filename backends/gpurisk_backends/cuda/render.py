"""A program as CUDA C, in which a task is a warp. Bare NVRTC has no headers, so it needs none.

The kernel takes the first task and the number of tasks, then the program's parameters. Scratch is
two of them: its address, and its rows for each task.
"""

import math

from gpurisk_backends.compiler import maths
from gpurisk_backends.compiler.operations import BOOL, C_LIBRARY, F32, F64, I32, I64, U32, DType
from gpurisk_backends.compiler.program import LANES, Instruction, Program

THREADS = 128
# NumPy never fuses a product with a sum, and `a * b - a * b` must be zero.
OPTIONS = ("--std=c++17", "--fmad=false")

_TYPES = {BOOL: "bool", I32: "int", U32: "unsigned", I64: "long long", F32: "float", F64: "double"}
_SYMBOLS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "left_shift": "<<", "right_shift": ">>"},
    **{"divide": "/", "quotient": "/", "bitwise_and": "&", "bitwise_or": "|", "bitwise_xor": "^"},
    **{"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="},
}
# These wrap around in NumPy, which C promises only for unsigned types.
_WRAPPING = ("add", "subtract", "multiply", "left_shift")
_CALLS = C_LIBRARY | {name: name for name in ("sqrt", "fma", "floor", "ceil", "rint", "trunc")}
_FROM_BITS = {F32: "__int_as_float", F64: "__longlong_as_double"}
_TO_BITS = {F32: "__float_as_int", F64: "__double_as_longlong"}
# Past this many instructions, compiling a copy of each function for each call takes too long.
_MOST_INLINED = 20_000


def render(program: Program) -> str:
    functions: dict[str, str] = {}
    lines = _statements(program, functions)
    written = {
        program.instructions[s.args[0]].value for s in program.instructions if s.op == "store"
    }
    parameters, opening = ["long long first", "long long tasks"], []
    for step in program.parameters:
        kind, name = _TYPES[step.dtype], f"p_{step.value}"
        if step.op == "parameter":
            parameters.append(f"{kind} {name}")
            continue
        parameters.append(f"{'const ' * (step.value not in written)}{kind}* __restrict__ {name}")
        if step.op == "scratch":
            parameters.append(f"long long {name}_rows")
            opening.append(f"{name} += warp * {name}_rows * {LANES};")
    inlining = (
        "__forceinline__" if maths.copies(program).total() <= _MOST_INLINED else "__noinline__"
    )
    return "\n".join(
        [
            # Two blocks to a multiprocessor allow all registers. Left to choose, ptxas spills.
            f'#define KERNEL extern "C" __global__ void __launch_bounds__({THREADS}, 2)',
            *(f"static __device__ {inlining} {text}" for text in functions.values()),
            f"KERNEL {program.name}({', '.join(parameters)}) {{",
            f"const long long warp = ((long long)blockIdx.x * {THREADS} + threadIdx.x) / {LANES};",
            f"const int lane = threadIdx.x % {LANES};",
            "if (warp >= tasks) return;",
            *opening,
            *lines,
            "}\n",
        ]
    )


def _statements(program: Program, functions: dict[str, str]) -> list[str]:
    code, names, lines = program.instructions, list[str](), list[str]()
    for at, step in enumerate(code):
        kind, name, args = _TYPES[step.dtype], f"v{at}", [names[place] for place in step.args]
        match step.op:
            case "const":
                name = _literal(step)
            case "parameter" | "buffer" | "scratch":
                name = f"p_{step.value}"
            case "argument":
                name = f"a{step.value}"
            case "settled":
                name = args[0]
            case "variable":
                lines.append(f"{kind} {name};")
            case "set":
                lines.append(f"{args[0]} = {args[1]};")
            case "store":
                guard = f"if ({args[3]}) " if args[3:] else ""
                lines.append(f"{guard}{_element(step, args)} = {args[2]};")
            case "loop":
                lines.append("#pragma unroll 1")
                lines.append(f"for (int {name} = {args[0]}; {name} < {args[1]}; ++{name}) {{")
            case "when":
                lines.append(f"if ({args[0]}) {{")
            case "end":
                lines.append("}")
            case _:
                types = tuple(code[place].dtype for place in step.args)
                lines.append(f"const {kind} {name} = {_expression(step, args, types, functions)};")
        names.append(name)
    return [*lines, *(f"return {names[at]};" for at in program.results)]


def _literal(step: Instruction) -> str:
    value = step.constant
    if step.dtype.kind == "f" and math.isfinite(value):
        return f"({float(value).hex()}{'f' * (step.dtype == F32)})"
    bits = f"{int.from_bytes(step.value, 'little'):#x}ull"
    if step.dtype.kind == "f":
        return f"{_FROM_BITS[step.dtype]}(({_TYPES[I32 if step.dtype == F32 else I64]}){bits})"
    return f"(({_TYPES[step.dtype]}){bits})"


def _element(step: Instruction, args: list[str]) -> str:
    offset, lanes = step.value
    return f"({args[0]} + {args[1]})[{'lane + ' * lanes}{offset}]"


def _expression(
    step: Instruction, args: list[str], types: tuple[DType, ...], functions: dict[str, str]
) -> str:
    op, kind, signed = step.op, _TYPES[step.dtype], step.dtype.kind == "i"
    if op in _SYMBOLS:
        left = f"(unsigned {kind}){args[0]}" if signed and op in _WRAPPING else args[0]
        return f"{left} {_SYMBOLS[op]} {args[1]}"
    if op in _CALLS:
        return f"{_CALLS[op]}{'f' * (step.dtype == F32)}({', '.join(args)})"
    match op:
        case "task":
            return "first + warp"
        case "lane":
            return "lane"
        case "get":
            return args[0]
        case "load":
            return _element(step, args)
        case "exchange":
            return f"__shfl_xor_sync(0xffffffffu, {args[0]}, {step.value})"
        case "pick":
            return f"__shfl_sync(0xffffffffu, {args[0]}, {args[1]})"
        case "where":
            return f"{args[0]} ? {args[1]} : {args[2]}"
        case "cast":
            return f"({kind}){args[0]}"
        case "bitcast":
            return f"{_FROM_BITS.get(step.dtype) or _TO_BITS.get(types[0], '')}({args[0]})"
        case "high_product":
            return f"(unsigned long long){args[0]} * {args[1]} >> 32"
        case "negative":
            return f"-(unsigned {kind}){args[0]}" if signed else f"-{args[0]}"
        case "absolute" if signed:
            return f"{args[0]} < 0 ? -(unsigned {kind}){args[0]} : {args[0]}"
        case "absolute":
            return f"fabs{'f' * (step.dtype == F32)}({args[0]})"
    function = maths.function(op, types, True)
    if function.name not in functions:
        head = ", ".join(f"{_TYPES[dtype]} a{at}" for at, dtype in enumerate(types))
        body = _statements(function, functions)
        functions[function.name] = "\n".join([f"{kind} {function.name}({head}) {{", *body, "}"])
    return f"{function.name}({', '.join(args)})"

"""A program as LLVM's text, in which a varying value is a vector of all its lanes.

The entry point is ``void run(i64 *arguments, void *held, i64 first, i64 stop)``, for a range of
tasks. `held` has room for the slots of its `Parts`, each of a 64-bit number for every lane.
"""

import struct
from itertools import groupby
from typing import Any

from gpurisk_backends.compiler import maths
from gpurisk_backends.compiler.operations import BOOL, C_LIBRARY, F32, F64, I32, I64, U32, DType
from gpurisk_backends.compiler.program import LANES, Instruction, Program
from gpurisk_backends.cpu.parts import Parts

_TYPES = {BOOL: "i1", I32: "i32", U32: "i32", I64: "i64", F32: "float", F64: "double"}
# For floats, signed integers, and unsigned ones or truths.
_INSTRUCTIONS = {
    "add": ("fadd", "add", "add"),
    "subtract": ("fsub", "sub", "sub"),
    "multiply": ("fmul", "mul", "mul"),
    "divide": ("fdiv", "", ""),
    "quotient": ("", "sdiv", "udiv"),
    "less": ("fcmp olt", "icmp slt", "icmp ult"),
    "less_equal": ("fcmp ole", "icmp sle", "icmp ule"),
    "equal": ("fcmp oeq", "icmp eq", "icmp eq"),
    "not_equal": ("fcmp une", "icmp ne", "icmp ne"),
    "bitwise_and": ("", "and", "and"),
    "bitwise_or": ("", "or", "or"),
    "bitwise_xor": ("", "xor", "xor"),
    "left_shift": ("", "shl", "shl"),
    "right_shift": ("", "ashr", "lshr"),
}
_INTRINSICS = {"absolute": "fabs"} | {
    name: name for name in ("sqrt", "fma", "floor", "ceil", "rint", "trunc")
}
# Instructions in all the copies of one function. More would cost more in compiling, and in the
# processor's cache of instructions, than calls do.
_MOST_INLINED = 1600
_SLOT = f"[{LANES} x i64]"


def render(program: Program, parts: Parts) -> str:
    module: dict[str, str] = {}
    body = _Function(program, parts, module)
    entry = "\n".join(
        [
            "define void @run(ptr noalias %arguments, ptr %held, i64 %first, i64 %stop) #0 {",
            *body.opening,
            "br label %tasks\ntasks:",
            "%task = phi i64 [%first, %0], [%following, %done]",
            *body.lines,
            "br label %done\ndone:\n%following = add i64 %task, 1",
            "%more = icmp slt i64 %following, %stop\nbr i1 %more, label %tasks, label %out",
            "out:\nret void\n}",
        ]
    )
    attributes = 'nounwind "min-legal-vector-width"="512" "probe-stack"="inline-asm"'
    return "\n".join([*module.values(), entry, f"attributes #0 = {{ {attributes} }}"])


def _type(dtype: DType, varying: bool) -> str:
    return f"<{LANES} x {_TYPES[dtype]}>" if varying else _TYPES[dtype]


def _suffix(dtype: DType, varying: bool) -> str:
    return f"{f'v{LANES}' * varying}{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"


def _literal(value: Any, dtype: DType) -> str:
    if dtype.kind == "f":
        return "0x" + struct.pack(">d", float(value)).hex().upper()
    return str(int(value))


def _vector(kind: str, values: Any) -> str:
    return "<" + ", ".join(f"{kind} {value}" for value in values) + ">"


class _Function:
    def __init__(self, program: Program, parts: Parts, module: dict[str, str]) -> None:
        self._code, self._module = program.instructions, module
        self._parameters = [each.value for each in program.parameters]
        self.opening: list[str] = []
        self.lines: list[str] = []
        self._made, self._copies = 0, maths.copies(program)
        self.names: list[str] = []
        self._parts = parts
        for home, places in groupby(range(len(self._code)), parts.home.__getitem__):
            if home is None:
                for at in places:
                    self._put(at)
            else:
                self._put_part(list(places))

    def _put(self, at: int) -> None:
        self.names.append(self._render(at, self._code[at]))
        self._move(at, out=True)

    def _put_part(self, places: list[int]) -> None:
        """As a function of its own, and a call of it."""
        around, self.lines, fetched = self.lines, [], set[str]()
        for at in places:
            for place in self._code[at].args:
                if place < places[0] and self.names[place] not in fetched:
                    fetched.add(self.names[place])
                    self._move(place, out=False)
            self._put(at)
        head = f"void @part{places[0]}(ptr noalias %held)"
        body = [f"define internal {head} noinline #0 {{", *self.lines, "ret void\n}"]
        self._module[head], self.lines = "\n".join(body), around
        self.lines.append(f"call {head}")
        for at in sorted(self._parts.returned.intersection(places)):
            self._move(at, out=False)

    def _move(self, at: int, out: bool) -> None:
        """To or from its slot, if it has one. It keeps its name in every function."""
        step, name = self._code[at], self.names[at]
        if at in self._parts.slots and name[0] == "%":
            is_array = step.op in ("buffer", "scratch", "settled")
            kind = "ptr" if is_array else _type(step.dtype, step.varying)
            slot = self._emit(f"getelementptr {_SLOT}, ptr %held, i32 {self._parts.slots[at]}")
            move = f"store {kind} {name}" if out else f"{name} = load {kind}"
            self.lines.append(f"{move}, ptr {slot}, align 64")

    def _emit(self, text: str, lines: list[str] | None = None) -> str:
        self._made += 1
        (self.lines if lines is None else lines).append(f"%v{self._made} = {text}")
        return f"%v{self._made}"

    def operand(self, at: int, varying: bool) -> str:
        """The value at `at`, spread over the lanes if it must be `varying`."""
        step, name = self._code[at], self.names[at]
        if step.varying or not varying:
            return name
        if step.op == "const":
            return _vector(_TYPES[step.dtype], [name] * LANES)
        kind = _type(step.dtype, True)
        first = self._emit(f"insertelement {kind} poison, {_TYPES[step.dtype]} {name}, i32 0")
        spread = f"<{LANES} x i32> zeroinitializer"
        return self._emit(f"shufflevector {kind} {first}, {kind} poison, {spread}")

    def _typed(self, at: int, varying: bool) -> str:
        return f"{_type(self._code[at].dtype, varying)} {self.operand(at, varying)}"

    def _call(self, result: str, name: str, arguments: list[str], declare: bool = True) -> str:
        if declare:
            kinds = (a[: a.index(">") + 1] if a[0] == "<" else a.split()[0] for a in arguments)
            self._module[name] = f"declare {result} @{name}({', '.join(kinds)})"
        text = f"call {'fastcc ' * (not declare)}{result} @{name}({', '.join(arguments)})"
        if result != "void":
            return self._emit(text)
        self.lines.append(text)
        return ""

    def _render(self, at: int, step: Instruction) -> str:
        kind, args = _type(step.dtype, step.varying), step.args
        match step.op:
            case "const":
                return _literal(step.constant, step.dtype)
            case "task":
                return "%task"
            case "lane":
                return _vector("i32", range(LANES))
            case "argument":
                return f"%a{step.value}"
            case "parameter" | "buffer" | "scratch":
                place = self._parameters.index(step.value)
                slot = self._emit(f"getelementptr i64, ptr %arguments, i32 {place}", self.opening)
                held = "i64" if step.op == "parameter" else "ptr"
                return self._emit(f"load {held}, ptr {slot}", self.opening)
            case "settled":
                return self.names[args[0]]
            case "variable":
                return self._emit(f"alloca {kind}", self.opening)
            case "get":
                return self._emit(f"load {kind}, ptr {self.names[args[0]]}")
            case "set":
                value = self._typed(args[1], step.varying)
                self.lines.append(f"store {value}, ptr {self.names[args[0]]}")
            case "load" | "store":
                return self._access(step)
            case "loop" | "when" | "end":
                return self._branch(at, step)
            case "exchange":
                order = _vector("i32", (lane ^ step.value for lane in range(LANES)))
                x = self._typed(args[0], True)
                return self._emit(f"shufflevector {x}, {kind} poison, <{LANES} x i32> {order}")
            case "pick":
                x, lane = self._typed(args[0], True), self._typed(args[1], False)
                return self._emit(f"extractelement {x}, {lane}")
            case _:
                return self._arithmetic(step)
        return ""

    def _branch(self, at: int, step: Instruction) -> str:
        """A loop tests at its foot, which spares LLVM a pass to make it so."""
        at = step.args[0] if step.op == "end" else at
        header = self._code[at]
        if header.op == "when":
            enter = (
                f"br i1 {self.names[header.args[0]]}, label %body{at}, label %exit{at}\nbody{at}:"
            )
            self.lines.append(enter if step is header else f"br label %exit{at}\nexit{at}:")
            return ""
        start, stop = (self.names[place] for place in header.args)
        if step is header:
            self.lines.append(f"br label %head{at}\nhead{at}:")
        else:
            self.lines.append(f"br label %foot{at}\nfoot{at}:\n%next{at} = add nsw i32 %i{at}, 1")
        more = self._emit(f"icmp slt i32 {start if step is header else f'%next{at}'}, {stop}")
        self.lines.append(f"br i1 {more}, label %body{at}, label %exit{at}")
        counter = f"body{at}:\n%i{at} = phi i32 [{start}, %head{at}], [%next{at}, %foot{at}]"
        self.lines.append(counter if step is header else f"exit{at}:")
        return f"%i{at}"

    def _access(self, step: Instruction) -> str:
        (offset, lanes), (buffer, index, *rest) = step.value, step.args
        item, kind, size = _TYPES[step.dtype], _type(step.dtype, step.varying), step.dtype.itemsize
        scattered, base = self._code[index].varying, self.names[buffer]
        base = self._emit(f"getelementptr {item}, ptr {base}, i64 {offset}") if offset else base
        place = self._emit(f"getelementptr {item}, ptr {base}, {self._typed(index, scattered)}")
        if not scattered:
            assert len(rest) < 2, "only a scatter has a mask"
            if not rest:
                return self._emit(f"load {kind}, ptr {place}, align {size}")
            self.lines.append(f"store {self._typed(rest[0], lanes)}, ptr {place}, align {size}")
            return ""
        every = f"<{LANES} x i1> {_vector('i1', [1] * LANES)}"
        mask = self._typed(rest[1], True) if rest[1:] else every
        common = [f"<{LANES} x ptr> {place}", f"i32 {size}", mask]
        name = (
            f"llvm.masked.{'scatter' if rest else 'gather'}.{_suffix(step.dtype, True)}.v{LANES}p0"
        )
        if rest:
            return self._call("void", name, [self._typed(rest[0], True), *common])
        return self._call(kind, name, [*common, f"{kind} poison"])

    def _arithmetic(self, step: Instruction) -> str:
        op, args, varying = step.op, step.args, step.varying
        kind, source = _type(step.dtype, varying), self._code[args[-1]].dtype
        if op == "where":
            condition = self._typed(args[0], self._code[args[0]].varying)
            values = [self._typed(place, varying) for place in args[1:]]
            return self._emit(f"select {', '.join([condition, *values])}")
        if op in _INSTRUCTIONS:
            name = _INSTRUCTIONS[op]["fiub".index(source.kind) - (source == BOOL)]
            left, right = self._typed(args[0], varying), self.operand(args[1], varying)
            return self._emit(f"{name} {left}, {right}")
        values = [self._typed(place, varying) for place in args]
        if op == "negative":
            negated = f"sub {kind} zeroinitializer, {values[0].removeprefix(kind)}"
            return self._emit(f"fneg {values[0]}" if source.kind == "f" else negated)
        if op == "absolute" and source.kind != "f":
            return self._call(kind, f"llvm.abs.{_suffix(source, varying)}", [*values, "i1 0"])
        if op in _INTRINSICS:
            return self._call(kind, f"llvm.{_INTRINSICS[op]}.{_suffix(source, varying)}", values)
        if op == "bitcast":
            return self._emit(f"bitcast {values[0]} to {kind}")
        if op == "cast":
            return self._cast(values[0], source, step.dtype, varying)
        if op == "high_product":
            return self._high_product(values, varying)
        if op in C_LIBRARY:
            return self._from_c(C_LIBRARY[op] + "f" * (source == F32), step, values)
        function = maths.function(op, tuple(self._code[place].dtype for place in args), varying)
        if function.name not in self._module:
            body = _Function(function, Parts(function), self._module)
            head = ", ".join(f"{_type(source, varying)} %a{at}" for at in range(len(args)))
            inlining = "alwaysinline" if self._copies[op, source] <= _MOST_INLINED else "noinline"
            lines = [f"define internal fastcc {kind} @{function.name}({head}) {inlining} #0 {{"]
            result = body.names[function.results[0]]
            self._module[function.name] = "\n".join(
                [*lines, *body.lines, f"ret {kind} {result}\n}}"]
            )
        return self._call(kind, function.name, values, declare=False)

    def _cast(self, value: str, source: DType, target: DType, varying: bool) -> str:
        kind, wider = _type(target, varying), target.itemsize > source.itemsize
        if target == BOOL:
            test = "fcmp une" if source.kind == "f" else "icmp ne"
            return self._emit(f"{test} {value}, zeroinitializer")
        if source.kind == "f" and target.kind != "f":
            # Out of range the result is arbitrary, as in NumPy, but it must not be LLVM's poison.
            whole = self._emit(f"{'fptoui' if target == U32 else 'fptosi'} {value} to {kind}")
            return self._emit(f"freeze {kind} {whole}")
        if source.kind == "f":
            name = "fpext" if wider else "fptrunc"
        elif target.kind == "f":
            name = "sitofp" if source.kind == "i" else "uitofp"
        elif wider:
            name = "sext" if source.kind == "i" else "zext"
        else:
            name = "trunc" if target.itemsize < source.itemsize else "bitcast"
        return self._emit(f"{name} {value} to {kind}")

    def _high_product(self, values: list[str], varying: bool) -> str:
        """Even and odd lanes apart, as processors multiply them."""
        if not varying:
            a, b = (self._emit(f"zext {value} to i64") for value in values)
            product = self._emit(f"mul i64 {a}, {b}")
            return self._emit(f"trunc i64 {self._emit(f'lshr i64 {product}, 32')} to i32")
        words, pairs = _type(U32, True), f"<{LANES // 2} x i64>"
        both = [self._emit(f"bitcast {value} to {pairs}") for value in values]
        products = []
        for name, number in (("and", 2**32 - 1), ("lshr", 32)):
            other = _vector("i64", [number] * (LANES // 2))
            a, b = (self._emit(f"{name} {pairs} {value}, {other}") for value in both)
            product = self._emit(f"mul {pairs} {a}, {b}")
            products.append(f"{words} {self._emit(f'bitcast {pairs} {product} to {words}')}")
        order = _vector("i32", ((lane | 1) + lane % 2 * LANES for lane in range(LANES)))
        return self._emit(f"shufflevector {', '.join(products)}, {words} {order}")

    def _from_c(self, name: str, step: Instruction, values: list[str]) -> str:
        item, kind, count = _TYPES[step.dtype], _type(step.dtype, True), len(values)
        if not step.varying:
            return self._call(item, name, values)
        self._module[name] = f"declare {item} @{name}({', '.join([item] * count)})"
        self._module[f"{name}_lanes"] = "\n".join(
            [
                f"define internal fastcc {kind} @{name}_lanes(",
                ", ".join(f"{kind} %a{at}" for at in range(count)) + ") noinline #0 {",
                "br label %each\neach:\n%i = phi i32 [0, %0], [%next, %each]",
                f"%before = phi {kind} [poison, %0], [%after, %each]",
                *(f"%x{at} = extractelement {kind} %a{at}, i32 %i" for at in range(count)),
                f"%y = call {item} @{name}({', '.join(f'{item} %x{at}' for at in range(count))})",
                f"%after = insertelement {kind} %before, {item} %y, i32 %i",
                f"%next = add i32 %i, 1\n%more = icmp slt i32 %next, {LANES}",
                f"br i1 %more, label %each, label %out\nout:\nret {kind} %after\n}}",
            ]
        )
        return self._call(kind, f"{name}_lanes", values, declare=False)

"""A program as machine code for this processor, through llvmlite."""

import ctypes
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from gpurisk_backends.compiler.cache import cached
from gpurisk_backends.compiler.program import LANES, Program
from gpurisk_backends.cpu.parts import Parts
from gpurisk_backends.cpu.render import render

# A call through ctypes releases the interpreter's lock.
_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_CACHE_LINE = 64
_MOST_IN_MEMORY = 128
_compiling = threading.Lock()
_in_memory: dict[Program, "NativeProgram"] = {}


def native(program: Program, announce: Callable[[], None]) -> "NativeProgram":
    """`announce` is called if the code is neither in memory nor on disk."""
    with _compiling:
        _in_memory[program] = made = _in_memory.pop(program, None) or NativeProgram(
            program, announce
        )
        if len(_in_memory) > _MOST_IN_MEMORY:
            del _in_memory[next(iter(_in_memory))]
    return made


class NativeProgram:
    def __init__(self, program: Program, announce: Callable[[], None]) -> None:
        parts, self._parameters = Parts(program), program.parameters
        source, self._held = render(program, parts), parts.size
        llvm = _llvm()

        def compiled() -> bytes:
            announce()
            return _object_code(source)

        code = cached("\n".join([source, str(llvm.llvm_version_info), *_processor()]), compiled)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._run = _ENTRY(self._engine.get_function_address("run"))

    def __call__(self, tasks: range, arguments: Mapping[str, Any]) -> None:
        words, kept = [], []

        def scratch(rows: int, itemsize: int) -> int:
            kept.append(np.empty(rows * LANES * itemsize + _CACHE_LINE, np.uint8))
            return -(-kept[-1].ctypes.data // _CACHE_LINE) * _CACHE_LINE

        for op, dtype, _, _, name in self._parameters:
            given = arguments[name]
            if op == "scratch":
                given = scratch(given, dtype.itemsize)
            elif op == "buffer":
                assert given.dtype == dtype, name
                assert given.flags.c_contiguous, name
                given = given.ctypes.data
            words.append(int(given))
        if tasks:
            held = scratch(self._held, 8) if self._held else 0
            self._run((ctypes.c_int64 * len(words))(*words), held, tasks.start, tasks.stop)


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _processor() -> tuple[str, str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot ask every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, name, features = _processor()
    target = _llvm().Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def _object_code(source: str) -> bytes:
    """The graph has shared, folded and hoisted already, so few of LLVM's passes are of use."""
    llvm, machine = _llvm(), _machine()
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))

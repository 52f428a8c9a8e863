"""Print the real CuPy's names and signatures as JSON. It runs in a process of its own."""

import ast
import inspect
import json
import pkgutil
import re
import warnings
from pathlib import Path

import cupy
import numpy as np

MODULES = [
    "cupy",
    "cupy.cuda",
    "cupy.cuda.driver",
    "cupy.cuda.memory",
    "cupy.cuda.nvrtc",
    "cupy.cuda.runtime",
    "cupy.fft",
    "cupy.lib.stride_tricks",
    "cupy.linalg",
    "cupyx",
    "cupyx.scipy.special",
]


def entry(thing, name):
    if thing is getattr(np, name, None) or thing is np.linalg.LinAlgError:
        return {"kind": "numpy"}
    if isinstance(thing, cupy.ufunc) or thing is cupy.matmul:
        methods = ("reduce", "accumulate", "reduceat", "at", "outer")
        return {"kind": "ufunc", "methods": [m for m in methods if supports(thing, m)]}
    if inspect.isclass(thing):
        members = [member for member in dir(thing) if not member.startswith("_")]
        return {"kind": "class", "members": members}
    if callable(thing):
        return {"kind": "function", "parameters": parameters(thing)}
    return {"kind": "value"}


def supports(ufunc, method):
    """CuPy refuses a method that a ufunc lacks before it looks at the arguments."""
    if not hasattr(ufunc, method):
        return False
    try:
        getattr(ufunc, method)(*[object()] * {"reduce": 1, "accumulate": 1}.get(method, 2))
    except NotImplementedError:
        return False
    except (AttributeError, RuntimeError, TypeError, ValueError):
        pass
    return True


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        # Cython writes the signature, with C types, on the first line of the docstring.
        written = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", (function.__doc__ or "").split("\n")[0])
        return written and parsed(re.sub(r"\w+ (?=\w)", "", written[1]))
    return [(p.name, int(p.kind), p.default is not p.empty) for p in found]


def parsed(text):
    arguments = ast.parse(f"def f({text}): pass").body[0].args
    kinds, plain = inspect.Parameter, arguments.args
    required = len(plain) - len(arguments.defaults)
    return [
        *((a.arg, kinds.POSITIONAL_OR_KEYWORD, i >= required) for i, a in enumerate(plain)),
        *((a.arg, kinds.VAR_POSITIONAL, False) for a in [arguments.vararg] if a),
        *((a.arg, kinds.KEYWORD_ONLY, True) for a in arguments.kwonlyargs),
        *((a.arg, kinds.VAR_KEYWORD, False) for a in [arguments.kwarg] if a),
    ]


def entries(owner):
    names = [name for name in dir(owner) if not name.startswith("_")]
    return {name: entry(getattr(owner, name), name) for name in names}


def scipy_linalg():
    """From the source, because importing it needs cuBLAS."""
    folder = Path(cupy.__file__).parents[1] / "cupyx" / "scipy" / "linalg"
    exported = set(re.findall(r"\w+", (folder / "__init__.py").read_text()))
    return {
        node.name: {"kind": "function", "parameters": parsed(ast.unparse(node.args))}
        for path in folder.glob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.FunctionDef) and node.name in exported and node.name[0] != "_"
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    described = {name: entries(pkgutil.resolve_name(name)) for name in MODULES}
    described |= {"cupyx.scipy.linalg": scipy_linalg(), "ndarray": entries(cupy.ndarray)}
    print(json.dumps({**described, "version": cupy.__version__}))

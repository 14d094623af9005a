"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba's cache watches only a kernel's own file, so the name carries a digest of what it may call.
_CORE = hashlib.sha256(b"".join(p.read_bytes() for p in sorted(Path(__file__).parents[1].rglob("*.py"))))


def _compiled(function: _Function, **options: Any) -> _Function:
    function.__qualname__ += "_" + _CORE.hexdigest()[:8]
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # nowhere to write a cache: compile in every process
        return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that makes no arrays, which spares it all reference counting."""
    return _compiled(function, _nrt=False)


def allocating_kernel(function: _Function) -> _Function:
    return _compiled(function, _nrt=True)


def inlined(function: _Function) -> _Function:
    """Compile a piece that only kernels call."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))

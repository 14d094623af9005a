"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function that makes no arrays, which spares it all reference counting."""
    return _cached(function, _nrt=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a function that makes arrays."""
    return _cached(function, _nrt=True)


def inlined(function: _Function) -> _Function:
    """Compile a piece that only kernels call."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def _cached(function: _Function, **options: Any) -> _Function:
    function.__qualname__ += "_" + _source_digest()
    try:
        return _compiled(function, cache=True, **options)
    except RuntimeError:  # nowhere to write a cache: compile in every process
        return _compiled(function, **options)


def _compiled(function: _Function, **options: Any) -> _Function:
    import numba  # slow to import, and most commands' first steps do without it

    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


@functools.cache
def _source_digest() -> str:
    """Numba's cache watches only a kernel's own file, so its name carries a digest of what it may call."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]

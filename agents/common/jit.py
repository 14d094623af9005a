"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile a function that makes no arrays, which spares it all reference counting."""
    return _cached(function, _nrt=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a function that makes arrays."""
    return _cached(function, _nrt=True)


def merged(function: _Function) -> _Function:
    """Make a kernel whose source is merged into each kernel that calls it, and is not compiled apart first.

    That shortens the first use where a piece has one caller, or is tiny.
    """
    return _cached(function, _nrt=False, inline="always")


def inlined(function: _Function) -> _Function:
    """Compile a piece that only kernels call."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def _cached(function: _Function, **options: bool | str) -> _Function:
    function.__qualname__ += "_" + _digest_of_imports(function)
    from agents.common.kernel_cache import KernelCache  # it imports Numba

    dispatcher: Any = _compiled(function, no_cfunc_wrapper=True, **options)
    with contextlib.suppress(RuntimeError):  # nowhere to write a cache: compile in every process
        dispatcher._cache = KernelCache(function)  # noqa: SLF001
    return cast(_Function, dispatcher)


def _compiled(function: _Function, **options: Any) -> _Function:
    import numba  # slow to import, and most commands' first steps do without it

    import agents.common.compiling  # noqa: F401

    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def _digest_of_imports(function: Callable[..., object]) -> str:
    """Return a digest of what a kernel imports, for its name, since Numba's cache watches only its file.

    That is the numbers and the compiled functions in its module, and in their modules in turn.
    """
    namespaces = [function.__globals__, globals()]
    visited, parts = set(), []
    while namespaces:
        namespace = namespaces.pop()
        if namespace["__name__"] in visited:
            continue
        visited.add(namespace["__name__"])
        parts.append(Path(namespace["__file__"]).read_bytes())
        for value in namespace.values():
            if isinstance(value, int | float):
                parts.append(repr(value).encode())
            elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
                namespaces.append(value.__wrapped__.__globals__)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]

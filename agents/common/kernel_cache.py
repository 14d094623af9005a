"""Numba's cache on disk, made to survive a damaged file and a full disk."""

import contextlib

from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult


class KernelCache(FunctionCache):
    """A kernel that cannot be read is compiled again, and one that cannot be written stays in memory."""

    def load_overload(self, sig: object, target_context: object) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a cut pickle can fail in any way
            with contextlib.suppress(OSError):
                self.flush()  # or saving would read the damaged index again
            return None

    def save_overload(self, sig: object, data: CompileResult) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

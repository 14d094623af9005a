"""Numba's cache on disk, made to survive a damaged file and a full disk."""

import contextlib
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    """A kernel that cannot be read is compiled again, and one that cannot be written stays in memory."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a cut pickle can fail in any way
            with contextlib.suppress(OSError):
                self.flush()  # or saving would read the damaged index again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

"""While Numba compiles one of our kernels, a line says why nothing seems to happen."""

import gc

from numba.core import event

from agents.common.hooks import is_our_module
from agents.common.messages import announce_compiling


class _Compiling(event.Listener):
    """This also rests the garbage collector, which would take a tenth of the time."""

    def __init__(self) -> None:
        self._collects = False
        self._depth = 0

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if self._depth == 0:
            announce_compiling()
            self._collects = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if not _is_ours(ended):
            return
        self._depth -= 1
        if self._depth == 0 and self._collects:
            gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    return is_our_module(str(compilation.data["dispatcher"].py_func.__module__))


event.register("numba:compile", _Compiling())

"""Tells when Numba was compiling or loading a kernel, which is no part of an agent's time a round."""

import itertools
import time
from typing import Self

from numba.core import event

_KIND = "numba:compiler_lock"


class Compilations(event.Listener):
    """While entered, ``spans`` gains the start and the end of each, by ``time.perf_counter``."""

    def __init__(self) -> None:
        self.spans: list[tuple[float, float]] = []
        self._starts: list[float] = []

    def __enter__(self) -> Self:
        event.register(_KIND, self)
        return self

    def __exit__(self, *_: object) -> None:
        event.unregister(_KIND, self)

    def on_start(self, _: event.Event) -> None:
        self._starts.append(time.perf_counter())

    def on_end(self, _: event.Event) -> None:
        started = self._starts.pop() if self._starts else None
        if started is not None and not self._starts:  # one kernel's compilation holds those that it calls
            self.spans.append((started, time.perf_counter()))

    def take(self, *windows: tuple[float, float]) -> float:
        """Return the seconds that fell within the windows, and forget all spans so far."""
        pairs = itertools.product(self.spans, windows)
        overlaps = [min(end, stop) - max(start, begin) for (start, end), (begin, stop) in pairs]
        self.spans.clear()
        return sum(overlap for overlap in overlaps if overlap > 0)

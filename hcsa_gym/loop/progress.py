"""A line on standard error now and then, once work on a log has taken long."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_QUIET_SECONDS = 5.0

Item = TypeVar("Item")


class Progress:
    """Reports on one stage of the work, such as a fold."""

    def __init__(self, stage: str = "") -> None:
        self.stage, self._due = stage, time.monotonic() + _QUIET_SECONDS

    def through(self, items: Iterable[Item], total: int, doing: str) -> Iterator[Item]:
        """Yield the items as they are."""
        for done, item in enumerate(items):
            if time.monotonic() >= self._due:
                print(f"{self.stage}: {doing}, {done / total:.0%} done", file=sys.stderr, flush=True)
                self._due = time.monotonic() + _QUIET_SECONDS
            yield item

"""A progress bar on a terminal, and a line for each quarter in a log."""

from collections.abc import Mapping
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hcsa_gym.experiment.plan import Pairing


class ProgressBar:
    def __init__(self, stage: str, missing: Mapping[Pairing, list[int]], runs: int, shown: bool) -> None:
        to_do = sum(len(seeds) for seeds in missing.values())
        reused = f", {runs - to_do:,} already stored" if runs > to_do else ""
        self._text = f"{stage}: {to_do:,} run{'' if to_do == 1 else 's'}{reused}"
        self._console = Console(stderr=True, quiet=not (shown and runs), highlight=False)
        columns = (TextColumn(self._text), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self._is_live = shown and to_do > 0 and self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, disable=not self._is_live, refresh_per_second=4)
        self._total = sum(pairing.env.horizon * len(seeds) for pairing, seeds in missing.items())
        self._task = self._bar.add_task(stage, total=self._total)
        self._wanted = {pairing.key: set(seeds) for pairing, seeds in missing.items()}
        self._played: dict[tuple[str, int], int] = {}
        self._done = 0

    def advance(self, key: str, seeds: list[int], played: int) -> bool:
        """False for old news: from an earlier stage, or from a task that a cluster has restarted."""
        gain = played - self._played.get((key, seeds[0]), 0)
        if gain <= 0 or seeds[0] not in self._wanted.get(key, ()):
            return False
        self._played[key, seeds[0]] = played
        quarter = 4 * self._done // self._total
        self._done += gain * len(seeds)
        self._bar.update(self._task, completed=self._done)
        if not self._is_live and 4 * self._done // self._total > quarter:
            self._console.print(f"  {self._done / self._total:.0%}")
        return True

    def __enter__(self) -> Self:
        if self._is_live:
            self._bar.start()
        else:
            self._console.print(self._text)
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

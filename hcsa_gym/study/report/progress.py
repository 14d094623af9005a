"""Progress is shown as a bar on a terminal, and as a line for each quarter elsewhere."""

import sys

import rich.progress
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

from agents.common import counted
from hcsa_gym.study.execution.runner import Observer, Stage
from hcsa_gym.study.execution.worker import Progress

_LONG_SECONDS = 60


class LongJobNotice(Observer):
    """With no progress bar, a long stage still says its size before it starts."""

    def stage_started(self, stage: Stage) -> None:
        if stage.seconds > _LONG_SECONDS:
            print(f"{_size(stage)}. progress=True shows how far it is.", file=sys.stderr)


class ProgressBar(Observer):
    """This bar counts the rounds, on standard error."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._bar: rich.progress.Progress | None = None

    def stage_started(self, stage: Stage) -> None:
        self._horizons = {pairing.key: pairing.env.horizon for pairing in stage.pairings}
        self._total = stage.rounds
        self._played: dict[tuple[str, int], int] = {}
        self._done = 0
        text = _size(stage)
        if self._total and self._console.is_terminal:
            columns = (TextColumn(text), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            self._bar = rich.progress.Progress(*columns, console=self._console, refresh_per_second=4)
            self._task = self._bar.add_task(text, total=self._total)
            self._bar.start()
        elif stage.missing:
            self._console.print(text)

    def played(self, progress: Progress) -> None:
        self._advance(progress.key, progress.seeds, progress.played)

    def stored(self, key: str, seeds: list[int]) -> None:
        self._advance(key, seeds, self._horizons[key])

    def stage_ended(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _advance(self, key: str, seeds: list[int], played: int) -> None:
        quarter = 4 * self._done // self._total
        for seed in seeds:  # by seed, since a batch may start again as single runs
            self._done += played - self._played.get((key, seed), 0)
            self._played[key, seed] = played
        if self._bar:
            self._bar.update(self._task, completed=self._done)
        elif 4 * self._done // self._total > quarter:
            self._console.print(f"  {self._done / self._total:.0%}")


def _size(stage: Stage) -> str:
    runs = sum(map(len, stage.missing.values()))
    reused = len(stage.missing) * len(stage.seeds) - runs
    parts = [f"{'Tuning' if stage.is_tuning else 'Running'}: {counted(runs, 'run')}"]
    if runs:
        parts.append(f"{stage.rounds:,} rounds in all")
    if reused:
        parts.append(f"{reused:,} already stored")
    return ", ".join(parts)

"""Progress is shown as a bar on a terminal, and as a line for each quarter elsewhere."""

import sys
from collections.abc import Mapping

import rich.progress
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

from agents.common import counted
from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.study.execution.runner import Observer, Stage
from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.report.markup import printable
from hcsa_gym.study.search.stages import Watcher

_LONG_SECONDS = 60


class LongJobNotice(Observer):
    """With no progress bar, a long stage still says its size before it starts."""

    def stage_started(self, stage: Stage) -> None:
        if stage.seconds > _LONG_SECONDS:
            print(f"{_size(stage)}. progress=True shows how far it is.", file=sys.stderr)


class _Bar:
    """A bar counts rounds, on standard error."""

    def __init__(self, text: str, total: int) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._total, self._done = total, 0
        self._bar: rich.progress.Progress | None = None
        if total and self._console.is_terminal:
            columns = (TextColumn(text), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            self._bar = rich.progress.Progress(*columns, console=self._console, refresh_per_second=4)
            self._task = self._bar.add_task(text, total=total)
            self._bar.start()
        else:
            self._console.print(text)

    def advance(self, rounds: int) -> None:
        quarter = 4 * self._done // self._total
        self._done = min(self._done + rounds, self._total)
        if self._bar:
            self._bar.update(self._task, completed=self._done)
        elif 4 * self._done // self._total > quarter:
            self._console.print(f"  {self._done / self._total:.0%}")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


class ProgressBar(Observer):
    """This shows how far each stage of an experiment is."""

    _bar: _Bar | None = None

    def stage_started(self, stage: Stage) -> None:
        self._horizons = {pairing.key: pairing.env.horizon for pairing in stage.pairings}
        self._played: dict[tuple[str, int], int] = {}
        self._bar = _Bar(_size(stage), stage.rounds) if stage.missing else None

    def played(self, progress: Progress) -> None:
        self._advance(progress.key, progress.seeds, progress.played)

    def stored(self, key: str, seeds: list[int]) -> None:
        self._advance(key, seeds, self._horizons[key])

    def stage_ended(self) -> None:
        if self._bar:
            self._bar.close()

    def _advance(self, key: str, seeds: list[int], played: int) -> None:
        # By seed, since a batch may start again as single runs.
        rounds = sum(played - self._played.get((key, seed), 0) for seed in seeds)
        self._played |= {(key, seed): played for seed in seeds}
        if self._bar:
            self._bar.advance(rounds)


class SearchProgress(Watcher):
    """This says first what a long search will cost. With ``has_bar``, it also shows how far each stage is."""

    def __init__(self, has_bar: bool) -> None:
        self._has_bar = has_bar
        self._bar: _Bar | None = None

    def timed(self, seconds: Mapping[AgentChoice, float], workers: int) -> None:
        total = sum(seconds.values()) / workers
        if total <= _LONG_SECONDS:
            return
        slowest = max(seconds, key=seconds.__getitem__)
        notice = f"This search is likely to take {_duration(total)} on {counted(workers, 'core')}"
        if len(seconds) > 1:
            notice += f", of which {printable(slowest.label)} takes {_duration(seconds[slowest] / workers)}"
        notice += ", less what its folder already holds. A lower budget or horizon shortens it in proportion."
        print(notice + ("" if self._has_bar else " progress=True shows how far it is."), file=sys.stderr)

    def stage_started(self, name: str, rounds: int) -> None:
        self._bar = _Bar(f"{name}: {rounds:,} rounds in all", rounds) if self._has_bar and rounds else None

    def played(self, rounds: int) -> None:
        if self._bar:
            self._bar.advance(rounds)

    def stage_ended(self) -> None:
        if self._bar:
            self._bar.close()


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 1.5 * length:
            return f"about {counted(round(seconds / length), unit)}"
    return f"about {counted(round(seconds), 'second')}"


def _size(stage: Stage) -> str:
    runs = sum(map(len, stage.missing.values()))
    reused = len(stage.missing) * len(stage.seeds) - runs
    parts = [f"{'Tuning' if stage.is_tuning else 'Running'}: {counted(runs, 'run')}"]
    if runs:
        parts.append(f"{stage.rounds:,} rounds in all")
    if reused:
        parts.append(f"{reused:,} already stored")
    return ", ".join(parts)

"""An experiment's TensorBoard folder: one run for each configuration, kept current while it runs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hcsa_gym.execution.observer import Observer, Stage
from hcsa_gym.execution.worker import News
from hcsa_gym.experiment.plan import Pairing, numbered
from hcsa_gym.experiment.syntax import as_text
from hcsa_gym.loop.curves import Curves, remove_curves
from hcsa_gym.results.store import Store
from hcsa_gym.trace import Trace, at_checkpoints, of_runs

# Enough for a smooth curve. Each costs more than a round does, and the traces keep them all.
_POINTS = 100


class Dashboard(Observer):
    """A curve follows the first batch of seeds live, and is redrawn as more seeds are stored."""

    def __init__(self, store: Store, per_seed: bool) -> None:
        self._store, self._per_seed = store, per_seed
        self._runs: dict[str, list[_Run]] = {}

    def stage_started(self, stage: Stage) -> None:
        if stage.is_tuning:
            return
        root = self._store.folder / "tensorboard"
        remove_curves(root)
        envs = list(dict.fromkeys(pairing.env.label for pairing in stage.pairings))
        agents = list(dict.fromkeys(pairing.agent.label for pairing in stage.pairings))
        env_folders = dict(zip(envs, _folder_names(envs) if len(envs) > 1 else [""], strict=False))
        agent_folders = dict(zip(agents, _folder_names(agents), strict=True))
        for pairing in stage.pairings:
            folder = root / env_folders[pairing.env.label] / agent_folders[pairing.agent.label]
            run = _Run(self._store, pairing, folder, stage.seeds, self._per_seed)
            self._runs.setdefault(pairing.key, []).append(run)
        for key, absent in stage.missing.items():
            self.stored(key, list(set(stage.seeds) - set(absent)))

    def played(self, news: News) -> None:
        for run in self._runs.get(news.key, ()):
            run.live(news.seeds, news.trace)

    def stored(self, key: str, seeds: list[int]) -> None:
        for run in self._runs.get(key, ()):
            run.stored(set(seeds))

    def stage_ended(self) -> None:
        for runs in self._runs.values():
            for run in runs:
                run.close()


class _Run:
    def __init__(
        self, store: Store, pairing: Pairing, folder: Path, seeds: list[int], per_seed: bool
    ) -> None:
        self._store, self._pairing, self._folder = store, pairing, folder
        self._seeds, self._per_seed = seeds, per_seed
        self._stored: set[int] = set()
        self._shown: list[int] = []
        self._curves: Curves | None = None
        self._last_step = 0

    def live(self, seeds: list[int], trace: Trace) -> None:
        if not self._shown:
            self._start(seeds)
        if seeds == self._shown:
            self._add(trace)

    def stored(self, seeds: set[int]) -> None:
        self._stored |= seeds
        have = [seed for seed in self._seeds if seed in self._stored]
        is_complete = len(have) == len(self._seeds)
        if not have or not (is_complete or have == self._shown or len(have) >= 2 * len(self._shown)):
            return
        trace = self._store.read(self._pairing.key, have).trace
        if have != self._shown:
            self._start(have)
        self._add(trace)
        self.close()
        if is_complete and self._per_seed:
            self._write_each_seed(self._thinned(trace, 0))

    def close(self) -> None:
        if self._curves:
            self._curves.close()
            self._curves = None

    def _start(self, seeds: list[int]) -> None:
        self.close()
        self._shown, self._last_step = seeds, 0
        self._curves = Curves(self._folder, self._settings() | {"seeds": len(seeds)})

    def _add(self, trace: Trace) -> None:
        thinned = self._thinned(trace, self._last_step)
        if self._curves and len(thinned.rounds):
            self._curves.add(thinned)
            self._last_step = int(thinned.rounds[-1])

    def _thinned(self, trace: Trace, after: int) -> Trace:
        """The first checkpoint in each hundredth of the horizon. The last is the horizon itself."""
        horizon, kept = self._pairing.env.horizon, []
        for index, step in enumerate(trace.rounds.tolist()):
            if step * _POINTS // horizon > after * _POINTS // horizon:
                kept.append(index)
                after = step
        return at_checkpoints(trace, kept)

    def _write_each_seed(self, trace: Trace) -> None:
        for row, seed in enumerate(self._seeds):
            folder = self._folder.with_name(f"{self._folder.name},seed={seed}")
            with Curves(folder, self._settings() | {"seed": seed}) as curves:
                curves.add(of_runs(trace, slice(row, row + 1)))

    def _settings(self) -> dict[str, Any]:
        env, agent = self._pairing.env, self._pairing.agent
        settings = agent.resolved | {f"env.{key}": value for key, value in env.settings.items()}
        shown = {
            k: v if type(v) in (int, float) else as_text(v) for k, v in settings.items() if v is not None
        }
        # HParams opens with its first five columns by name, and "config" is then among them.
        return shown | {"agent": agent.name, "config": agent.label, "env": env.label}


def _folder_names(labels: Sequence[str]) -> list[str]:
    """Safe on every system, and never a way out of the folder."""
    cleaned = (
        re.sub(r"[^\w.,=+-]", "_", re.sub(r"[: ]", ",", label))[:60].strip(".") or "_" for label in labels
    )
    return numbered(cleaned, mark="~")

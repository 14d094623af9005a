"""An experiment's TensorBoard folder has one run for each configuration on each env, kept current."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from hcsa_gym.choices.syntax import as_text, numbered
from hcsa_gym.loop.curves import Curves, TuningCurves, remove_curves
from hcsa_gym.study.execution.runner import Observer, Stage
from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.experiment.plan import Pairing
from hcsa_gym.study.report.markup import printable
from hcsa_gym.study.results.grid import env_names, is_number
from hcsa_gym.study.results.manifest import env_entry, outcome_entry
from hcsa_gym.study.results.store import Store
from hcsa_gym.study.results.summary import EnvEntry, Outcome
from hcsa_gym.trace import Checkpoints, Trace, at_checkpoints, of_runs

# Enough for a smooth curve. Each costs more than a round does, and the traces keep them all.
_POINTS = 100
_TUNING = "tuning"  # the folder of the runs on the tuning seeds
_UNSAFE = re.compile(r'[<>"/\\|?*]')  # in a file's name, on some system
_SETTINGS = re.compile(r"[: ][\w.]+=.*", re.DOTALL)  # at the end of a label
_MOST_BYTES, _LONGEST_PLAIN, _ROOM_FOR_SETTINGS = 150, 60, 20  # file systems allow 255 bytes

Kept = Callable[[Sequence[Pairing]], list[tuple[EnvEntry, Outcome]]]


class Dashboard(Observer):
    """A curve follows the first batch of seeds live, and is redrawn as more seeds are stored.

    ``kept`` gives the folder's earlier results that stay beside the new ones. If it ``adds`` to them, their
    tuning runs stay too.
    """

    def __init__(
        self, store: Store, kept: Kept, adds: bool, per_seed: bool, checkpoints: Checkpoints
    ) -> None:
        self._store, self._kept, self._per_seed = store, kept, per_seed
        self._has_log_checkpoints = checkpoints == "log"
        self._root = store.folder / "tensorboard"
        self._has_stale_tuning = not adds
        self._tuning_settings: list[dict[str, object]] = []
        self._runs: dict[str, list[_Run]] = {}

    def stage_started(self, stage: Stage) -> None:
        if self._has_stale_tuning:
            remove_curves(self._root / _TUNING)
            self._has_stale_tuning = False
        if not stage.is_tuning:
            remove_curves(self._root, but=self._root / _TUNING)
        self._runs = {}
        for run in self._planned(stage):
            if self._has_log_checkpoints and run.key in stage.missing:
                run.points = run.horizon  # they are few, and most would fall into the first hundredth
            self._runs.setdefault(run.key, []).append(run)
        for key in self._runs:
            self.stored(key, list(set(stage.seeds) - set(stage.missing.get(key, ()))))

    def _planned(self, stage: Stage) -> Iterator["_Run"]:
        envs = {env.label: env_entry(env) for env in dict.fromkeys(pairing.env for pairing in stage.pairings)}
        kept = [] if stage.is_tuning else self._kept(stage.pairings)
        envs |= {env.label: env for env, _ in kept}
        outcomes = [outcome for _, outcome in kept] + [outcome_entry(p) for p in stage.pairings]
        env_folders = run_names(list(envs)) if len(envs) > 1 else {}
        agent_folders = run_names(list(dict.fromkeys(outcome.label for outcome in outcomes)))
        charts = env_names(list(envs.values()), short=True) if len(envs) > 1 else {}
        settings = [_settings(envs[outcome.env], outcome) for outcome in outcomes]
        for outcome, runs_settings in zip(outcomes, settings, strict=True):
            if charts:  # HParams opens with its first five columns by name, and this one is then among them
                runs_settings["chart"] = charts[outcome.env]
            if stage.is_tuning or self._tuning_settings:
                runs_settings["stage"] = _TUNING if stage.is_tuning else "reported"
        if stage.is_tuning:
            self._tuning_settings = settings
        columns = _columns(settings + self._tuning_settings) if charts and not stage.is_tuning else None
        root, kind = (self._root / _TUNING, TuningCurves) if stage.is_tuning else (self._root, Curves)
        for outcome, runs_settings in zip(outcomes, settings, strict=True):
            folder = root / env_folders.get(outcome.env, "") / agent_folders[outcome.label]
            chart = printable(charts[outcome.env]) if charts else None
            opener = functools.partial(kind, env=chart, columns=columns)
            horizon, per_seed = envs[outcome.env].horizon, self._per_seed and not stage.is_tuning
            yield _Run(
                self._store, outcome.key, stage.seeds, horizon, folder, runs_settings, opener, per_seed
            )

    def played(self, progress: Progress) -> None:
        for run in self._runs.get(progress.key, ()):
            run.live(progress.seeds, progress.trace)

    def stored(self, key: str, seeds: list[int]) -> None:
        for run in self._runs.get(key, ()):
            run.stored(set(seeds))

    def stage_ended(self) -> None:
        for runs in self._runs.values():
            for run in runs:
                run.close()


def link_by_agent(is_tuned: bool) -> str:
    """Return TensorBoard's address with runs coloured by agent, whose tuned settings differ by env."""
    pattern = r"/([^/=]+?)(?:,\w+=[^/]*)?$" if is_tuned else "/([^/]+)$"
    return "http://localhost:6006/?smoothing=0&runColorGroup=" + quote(f"regex:{pattern}", safe="")


@dataclass
class _Run:
    store: Store
    key: str
    seeds: list[int]
    horizon: int
    folder: Path
    settings: dict[str, object]
    opener: Callable[[Path, dict[str, object]], Curves]
    per_seed: bool
    points: int = _POINTS
    _stored: set[int] = field(default_factory=set)
    _shown: list[int] = field(default_factory=list)
    _curves: Curves | None = None
    _last_step: int = 0

    def live(self, seeds: list[int], trace: Trace) -> None:
        if not self._shown:
            self._start(seeds)
        if seeds == self._shown:
            self._add(trace)

    def stored(self, seeds: set[int]) -> None:
        self._stored |= seeds
        have = [seed for seed in self.seeds if seed in self._stored]
        is_complete = len(have) == len(self.seeds)
        if not have or not (is_complete or have == self._shown or len(have) >= 2 * len(self._shown)):
            return
        trace = self.store.read(self.key, have).trace
        if have != self._shown or trace.counted is not None:  # a log's live curve had no band
            self._start(have)
        self._add(trace)
        self.close()
        if is_complete and self.per_seed:
            self._write_each_seed(self._thinned(trace, 0))

    def close(self) -> None:
        if self._curves:
            self._curves.close()
            self._curves = None

    def _start(self, seeds: list[int]) -> None:
        self.close()
        self._shown = seeds
        self._last_step = 0
        self._curves = self._open(self.folder, seeds=len(seeds))

    def _add(self, trace: Trace) -> None:
        thinned = self._thinned(trace, self._last_step)
        if self._curves and len(thinned.rounds):
            self._curves.add(thinned)
            self._last_step = int(thinned.rounds[-1])

    def _thinned(self, trace: Trace, after: int) -> Trace:
        """Keep the first checkpoint in each of ``points`` equal spans. The last is the horizon itself."""
        kept = []
        for index, step in enumerate(trace.rounds.tolist()):
            if step * self.points // self.horizon > after * self.points // self.horizon:
                kept.append(index)
                after = step
        return at_checkpoints(trace, kept)

    def _write_each_seed(self, trace: Trace) -> None:
        for row, seed in enumerate(self.seeds):
            folder = self.folder.with_name(f"{self.folder.name},seed={seed}")
            with self._open(folder, seed=seed) as curves:
                curves.add(of_runs(trace, slice(row, row + 1)))

    def _open(self, folder: Path, **more: int) -> Curves:
        return self.opener(folder, self.settings | more)


def _settings(env: EnvEntry, outcome: Outcome) -> dict[str, object]:
    settings = outcome.all_settings | {f"env.{key}": value for key, value in env.settings.items()}
    given = {key: value for key, value in settings.items() if value is not None}
    shown = {key: value if is_number(value) else as_text(value) for key, value in given.items()}
    return shown | {"agent": outcome.agent, "config": outcome.label, "env": env.label}


def _columns(settings: list[dict[str, object]]) -> dict[str, bool]:
    columns: dict[str, bool] = {}
    for runs_settings in settings:
        for key, value in runs_settings.items():
            columns[key] = columns.get(key, True) and is_number(value)
    return columns | {"seeds": True}


def run_names(labels: Sequence[str]) -> dict[str, str]:
    """Name a run's folder by its label, as far as that is safe on every system and stays in the parent."""
    names = [_TUNING]
    for label in labels:
        written = _SETTINGS.sub("", label)
        settings = plain_name(label[len(written) :], max(_LONGEST_PLAIN - len(written), _ROOM_FOR_SETTINGS))
        safe = _UNSAFE.sub("_", written.replace(":", ","))
        safe = "".join(character if character.isprintable() else "_" for character in safe)
        names.append((safe.encode()[:_MOST_BYTES].decode(errors="ignore") + settings).strip(". ") or "_")
    return dict(zip(labels, numbered(names, separator="~")[1:], strict=True))


def plain_name(text: str, length: int = _LONGEST_PLAIN) -> str:
    """Return a text in characters that every system and every shell takes as they are."""
    return re.sub(r"[^\w.,=+-]", "_", re.sub(r"[: ]", ",", text))[:length]

"""TensorBoard curves. Every use of TensorBoard's unadvertised interfaces is in this file."""

import contextlib
import itertools
import math
import shutil
import struct
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import filelock
import google_crc32c
from tensorboard.compat.proto import event_pb2, summary_pb2
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar import metadata as layout_metadata
from tensorboard.plugins.hparams.summary_v2 import HParam, Metric, RealInterval, hparams_config_pb, hparams_pb
from tensorboard.util.tensor_util import make_tensor_proto

from hcsa_gym.intervals import mean_interval
from hcsa_gym.loop.sampling_error import variances_by_round
from hcsa_gym.trace import METRICS, Trace, measures

TAGS = {metric: f"bandit/{metric}" for metric in METRICS}
_TUNING_TAGS = {metric: f"tuning/{metric}" for metric in ("cumulative_regret", "cumulative_reward")}
_PER_ROUND = "bandit/reward_per_round"  # on a log
# TensorBoard sorts its groups of charts by name.
_GROUPS = {
    "cumulative_regret": "1 regret",
    "cumulative_reward": "2 reward",
    "prediction_error": "3 prediction error",
    "optimal_share": "4 optimal share",
}
_FILES = "events.out.tfevents.*.hcsa-gym"
_LOCK = ".hcsa-gym-claim"


class Curves(contextlib.AbstractContextManager["Curves"]):
    """One TensorBoard run: the mean of each metric and, with several seeds, its 95% band.

    Opening it removes this package's earlier curves from the folder, and nothing else.

    Args:
        settings: For the HParams tab.
        env: With several envs, this one's name. Each metric then also goes on a chart of that env's own.
        columns: With several envs, each setting of any run, and whether it is always a number.
    """

    def __init__(
        self,
        logdir: str | PathLike[str],
        settings: Mapping[str, Any],
        env: str | None = None,
        columns: Mapping[str, bool] | None = None,
    ) -> None:
        self._env = env
        folder = Path(logdir)
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob(_FILES):
            earlier.unlink()
        # A new name each time, or a running server would go on reading from its place in the old file.
        self._file = (folder / _FILES.replace("*", str(time.time_ns()))).open("wb")
        self._write(file_version="brain.Event:2")
        # Tells a running server to drop the points that it holds.
        self._write(session_log=event_pb2.SessionLog(status=event_pb2.SessionLog.START))
        texts = {key: str(value) for key, value in settings.items() if not isinstance(value, int | float)}
        self._write(summary=hparams_pb({**settings, **texts}, trial_id=self._trial(folder)))
        self._write_layout()
        if columns:
            self._write(summary=_hparams_columns(columns))
        self._file.flush()

    def add(self, trace: Trace) -> None:
        """Write a batch's checkpoints. News from a log gets no band, since that needs all its rows."""
        columns, log_variance = {}, variances_by_round(trace.rounds, trace)
        has_band = len(trace.cumulative_reward) > 1 and not any(map(math.isnan, log_variance))
        for metric, values in measures(trace).items():
            mean, lower, upper = mean_interval(values, log_variance=log_variance)
            columns[TAGS[metric]] = mean.tolist()
            if has_band:
                columns[f"interval/{metric}_lower"] = lower.tolist()
                columns[f"interval/{metric}_upper"] = upper.tolist()
            if self._env is not None:
                columns[f"{_GROUPS[metric]}/{self._env}"] = columns[TAGS[metric]]
            if self._env is not None and has_band and metric == "cumulative_regret":
                columns |= dict(zip(_band_tags(self._env), (lower.tolist(), upper.tolist()), strict=True))
        if trace.counted is not None:
            columns[_PER_ROUND] = (trace.cumulative_reward.mean(axis=0) / trace.rounds).tolist()
            if self._env is not None:
                columns[f"1 reward per round/{self._env}"] = columns[_PER_ROUND]
        for name, values in trace.scalars.items():
            chart = f"agent/{name}" if self._env is None else f"agent {name}/{self._env}"
            columns[chart] = values.mean(axis=0).tolist()
        self.add_columns(trace.rounds.tolist(), columns)

    def add_columns(self, steps: Sequence[int], columns: Mapping[str, Sequence[float]]) -> None:
        """Write each tag's values at the steps, but for those that are NaN."""
        for index, step in enumerate(steps):
            summary = summary_pb2.Summary()
            for tag, column in columns.items():
                if not math.isnan(column[index]):
                    summary.value.add(tag=tag, simple_value=column[index])
            self._write(step=step, summary=summary)
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _trial(self, folder: Path) -> str:
        """HParams shows runs with the same name of a trial in one row."""
        return f"{folder.parent.name}/{folder.name}"

    def _write_layout(self) -> None:
        self._write(summary=_band_layout(self._env))

    def _write(self, **fields: Any) -> None:
        """One TFRecord. TensorBoard's own writer takes its checksums in Python, a byte at a time."""
        event = event_pb2.Event(wall_time=time.time(), **fields).SerializeToString()
        length = struct.pack("<Q", len(event))
        self._file.write(length + _checksum(length) + event + _checksum(event))


class TuningCurves(Curves):
    """A run on the tuning seeds has tags of its own, so that it never stands among the reported curves."""

    def add(self, trace: Trace) -> None:
        """Write the mean of what the settings are chosen by."""
        metric, values = next(iter(measures(trace).items()))  # the regret, if it is known
        tags = [_TUNING_TAGS[metric], *([] if self._env is None else [f"tuning on each env/{self._env}"])]
        self.add_columns(trace.rounds.tolist(), dict.fromkeys(tags, values.mean(axis=0).tolist()))

    def _trial(self, folder: Path) -> str:
        return f"tuning: {super()._trial(folder)}"

    def _write_layout(self) -> None:
        """It has no bands."""


def claim_folder(logdir: str | PathLike[str]) -> tuple[Path, filelock.BaseFileLock]:
    """Lock and return the first of ``logdir``, ``logdir/env 2`` and so on that no one holds, in any process.

    Whoever gets ``logdir`` itself starts a new run, and clears the curves of the last run's other envs.
    """
    root = Path(logdir)
    for number in itertools.count(1):
        claimed = root if number == 1 else root / f"env {number}"
        lock = _lock_of(claimed)
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(blocking=False)
            break
    for folder in root.glob("env [0-9]*") if claimed == root else ():
        with contextlib.suppress(filelock.Timeout, OSError), _lock_of(folder).acquire(blocking=False):
            for earlier in folder.glob(_FILES):
                earlier.unlink()
    return claimed, lock


def _lock_of(folder: Path) -> filelock.BaseFileLock:
    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder / _LOCK, thread_local=False)


def _checksum(data: bytes) -> bytes:
    crc = google_crc32c.value(data)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


@contextlib.contextmanager
def curves_restored_on_error(root: Path) -> Iterator[None]:
    """Put this package's curves below a folder back as they were, if the work within fails."""
    with tempfile.TemporaryDirectory() as spare:
        copies = {path: Path(spare, str(number)) for number, path in enumerate(root.rglob(_FILES))}
        for path, copy in copies.items():
            shutil.copyfile(path, copy)
        try:
            yield
        except Exception:
            if copies:
                remove_curves(root)
            for path, copy in copies.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(copy, path)
            raise


def remove_curves(root: Path, but: Path | None = None) -> None:
    """Remove this package's curves below a folder, and the folders that they leave empty."""
    for path in list(root.rglob(_FILES)):
        if but not in path.parents:
            path.unlink()
    for folder in sorted(root.rglob("*"), reverse=True):
        if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
            folder.rmdir()


def _band_tags(env: str) -> tuple[str, str]:
    return f"interval/lower/{env}", f"interval/upper/{env}"


def _hparams_columns(columns: Mapping[str, bool]) -> Any:
    """Without this list, the tab would give every env's charts a column each."""
    kinds = [
        HParam(name, RealInterval(-math.inf, math.inf) if is_number else None)
        for name, is_number in columns.items()
    ]
    tags = [*TAGS.values(), *(_TUNING_TAGS.values() if "stage" in columns else ())]
    return hparams_config_pb(kinds, [Metric(tag) for tag in tags])


def _band_layout(env: str | None) -> Any:
    """TensorBoard merges the layouts of all runs."""
    categories = []
    if env is not None:
        categories.append(layout_pb2.Category(title="Regret on each env, with its 95% confidence band"))
        tags = (f"{_GROUPS['cumulative_regret']}/{env}", *_band_tags(env))
        lines = dict(zip(("value", "lower", "upper"), tags, strict=True))
        categories[0].chart.add(title=env).margin.series.add(**lines)
    title = "Mean over seeds, with its 95% confidence band"
    category = layout_pb2.Category(title=title, closed=env is not None)
    for metric, tag in TAGS.items():
        chart = category.chart.add(title=metric.replace("_", " "))
        chart.margin.series.add(value=tag, lower=f"interval/{metric}_lower", upper=f"interval/{metric}_upper")
    summary = summary_pb2.Summary()
    summary.value.add(
        tag=layout_metadata.CONFIG_SUMMARY_TAG,
        metadata=layout_metadata.create_summary_metadata(),
        tensor=make_tensor_proto(layout_pb2.Layout(category=[*categories, category]).SerializeToString()),
    )
    return summary

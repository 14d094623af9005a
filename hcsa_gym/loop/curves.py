"""TensorBoard curves. Every use of TensorBoard's unadvertised interfaces is in this file."""

import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from tensorboard.compat.proto import event_pb2, summary_pb2
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar import metadata as layout_metadata
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter
from tensorboard.util.tensor_util import make_tensor_proto

from hcsa_gym.intervals import mean_interval
from hcsa_gym.trace import Trace, measures

TAGS = {
    "cumulative_regret": "bandit/cumulative_regret",
    "cumulative_reward": "bandit/cumulative_reward",
    "prediction_error": "bandit/prediction_error",
    "optimal_share": "bandit/optimal_share",
}
_FILES = "events.out.tfevents.*.hcsa-gym"


class Curves:
    """One TensorBoard run: the mean of each metric and, with several seeds, its 95% band.

    Opening it removes this package's earlier curves from the folder, and nothing else.
    """

    def __init__(self, logdir: str | PathLike[str], settings: Mapping[str, Any]) -> None:
        folder = Path(logdir)
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob(_FILES):
            earlier.unlink()
        # A new name each time, or a running server would go on reading from its place in the old file.
        self._writer = RecordWriter((folder / _FILES.replace("*", str(time.time_ns()))).open("wb"))
        self._write(file_version="brain.Event:2")
        # Tells a running server to drop the points that it holds.
        self._write(session_log=event_pb2.SessionLog(status=event_pb2.SessionLog.START))
        shown = {
            key: value if isinstance(value, int | float) else str(value) for key, value in settings.items()
        }
        self._write(summary=hparams_pb(shown, trial_id=f"{folder.parent.name}/{folder.name}"))
        self._write(summary=_band_layout())
        self._writer.flush()

    def add(self, trace: Trace) -> None:
        """Write a batch's checkpoints."""
        columns = {}
        for metric, values in measures(trace).items():
            mean, lower, upper = mean_interval(values)
            columns[TAGS[metric]] = mean.tolist()
            if len(values) > 1:
                columns |= {
                    f"interval/{metric}_lower": lower.tolist(),
                    f"interval/{metric}_upper": upper.tolist(),
                }
        for index, step in enumerate(trace.rounds.tolist()):
            summary = summary_pb2.Summary()
            for tag, column in columns.items():
                summary.value.add(tag=tag, simple_value=column[index])
            self._write(step=step, summary=summary)
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(self, **fields: Any) -> None:
        self._writer.write(event_pb2.Event(wall_time=time.time(), **fields).SerializeToString())


def remove_curves(root: Path) -> None:
    """Remove this package's curves below a folder, and the folders that they leave empty."""
    for path in list(root.rglob(_FILES)):
        path.unlink()
    for folder in sorted(root.rglob("*"), reverse=True):
        if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
            folder.rmdir()


def _band_layout() -> Any:
    category = layout_pb2.Category(title="Mean over seeds, with its 95% confidence band")
    for metric, tag in TAGS.items():
        chart = category.chart.add(title=metric.replace("_", " "))
        chart.margin.series.add(value=tag, lower=f"interval/{metric}_lower", upper=f"interval/{metric}_upper")
    summary = summary_pb2.Summary()
    summary.value.add(
        tag=layout_metadata.CONFIG_SUMMARY_TAG,
        metadata=layout_metadata.create_summary_metadata(),
        tensor=make_tensor_proto(layout_pb2.Layout(category=[category]).SerializeToString()),
    )
    return summary

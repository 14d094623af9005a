"""The benchmark's part on logs: evaluate beside a bootstrap, and how replay grows with the rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ARMS, FEATURES, RESAMPLES = 10, 10, 10_000
SIZES = (10_000, 100_000, 1_000_000)
COLUMNS = {"action": "arm", "reward": "click", "propensity": "p"}


def draw_log(rows: int) -> pd.DataFrame:
    """Half of the chance is spread evenly and half by a softmax, so nearly all propensities differ."""
    rng, each = np.random.default_rng(0), np.arange(rows)
    x = rng.standard_normal((rows, FEATURES)).round(3)
    appeal = np.exp(x @ np.random.default_rng(1).standard_normal((FEATURES, ARMS)) / 3)
    chances = 0.5 / ARMS + 0.5 * appeal / appeal.sum(axis=1, keepdims=True)
    arms = (rng.random((rows, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    clicks = rng.random(rows) < appeal[each, arms] / (appeal[each, arms] + 30)
    return pd.DataFrame(x).add_prefix("x").assign(arm=arms, click=1 * clicks, p=chances[each, arms].round(8))


def bootstrap_seconds(log: pd.DataFrame) -> float:
    """Of one estimator's terms, which are ready in memory."""
    terms, rng = (log.click / ARMS / log.p).to_numpy(), np.random.default_rng(0)
    started = time.perf_counter()
    means = [terms[rng.integers(len(terms), size=len(terms))].mean() for _ in range(RESAMPLES)]
    np.quantile(means, [0.025, 0.975])
    return time.perf_counter() - started


def measured(*words: object, program: str = "hcsa-gym") -> tuple[float, float]:
    """A command's seconds and peak megabytes on one core, start-up included."""
    command = [str(Path(sys.executable).with_name(program)), *map(str, words)]
    # A child's peak counts its parent's size at the fork, so a small process starts it.
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    started, one_thread = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
    kilobytes = subprocess.check_output([sys.executable, "-c", starter, *command], env=one_thread)
    return time.perf_counter() - started, int(kilobytes) * 1024 / 1e6


def on_logs() -> None:
    flags = [word for key, column in COLUMNS.items() for word in (f"--{key}", column)]
    settings = [word for key, column in COLUMNS.items() for word in ("--set", f"{key}={column}")]
    print("\n| Rows | `evaluate`: seconds | MB | Replay: seconds | MB |\n|" + " ---: |" * 5)
    with tempfile.TemporaryDirectory() as folder:
        for trial, rows in enumerate((SIZES[0], *SIZES)):
            log, path = draw_log(rows), Path(folder) / "log.csv"
            log.to_csv(path, index=False)
            scoring = measured("evaluate", path, *flags)
            replay = measured(
                *("compare", "LogCB-v0", "--set", f"data={path}", *settings, "--agent", "lin_ucb"),
                *("--jobs", 1, "--out", Path(folder) / str(trial)),
            )
            if trial:  # the first loads the kernels
                cells = [f"{seconds:.1f} | {megabytes:,.0f}" for seconds, megabytes in (scoring, replay)]
                print(f"| {rows:,} | {' | '.join(cells)} |", flush=True)
    seconds = bootstrap_seconds(log)
    print(f"\nA bootstrap of the last log: {seconds:.0f} s, {seconds / scoring[0]:.1f} times `evaluate`'s.")

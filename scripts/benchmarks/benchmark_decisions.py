"""The benchmark's part on a ``Policy``: one decision beside two peers, and many beside their reading."""

import collections
import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcsa_gym import Policy
from hcsa_gym.data.formats.files import read_file
from hcsa_gym.data.options import ReadingOptions, options_for

ARMS = ["news", "sport", "music", "films"]
FITTED_ROWS, CALLS, REPEATS, MANY_ROWS = 5000, 500, 70, 1_000_000
COLUMNS: dict[str, Any] = {"action": "arm", "reward": "click", "propensity": "p"}


def draw_log(rows: int) -> pd.DataFrame:
    """Five numbers and three categories, logged by epsilon-greedy."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        rng.normal(size=(rows, 5)).round(3), columns=["age", "visits", "spent", "days", "score"]
    )
    for name, levels in {"city": 10, "device": 3, "plan": 2}.items():
        log[name] = rng.choice([f"{name}{level}" for level in range(levels)], rows)
    favourites = log.iloc[:, :4].to_numpy().argmax(axis=1)
    arms = np.where(rng.random(rows) < 0.4, rng.integers(4, size=rows), favourites)
    clicks = rng.random(rows) < 0.2 + 0.03 * log.iloc[:, :4].to_numpy()[np.arange(rows), arms]
    return log.assign(arm=np.take(ARMS, arms), click=1 * clicks, p=np.where(arms == favourites, 0.7, 0.1))


def vowpal_wabbit() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Epsilon-greedy in its quickest form for fixed arms, ``--cb_explore``: one line of text a call."""
    import vowpalwabbit

    workspace = vowpalwabbit.Workspace(f"--cb_explore {len(ARMS)} --epsilon 0.05 --quiet")
    uniform = np.random.default_rng(0).random

    def text(row: dict[str, Any]) -> str:
        return "| " + " ".join(f"{k}={v}" if isinstance(v, str) else f"{k}:{v}" for k, v in row.items())

    def decide(row: dict[str, Any]) -> tuple[str, float]:
        probabilities, left = workspace.predict(text(row)), uniform()
        for arm, chance in enumerate(probabilities):
            left -= chance
            if left <= 0 or arm == len(ARMS) - 1:
                break
        return ARMS[arm], chance

    def update(row: dict[str, Any], arm: str, reward: float) -> None:
        workspace.learn(f"{ARMS.index(arm) + 1}:{-reward}:0.25 {text(row)}")

    return decide, update


def gittins_greedy() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Epsilon-greedy in Rust. It learns a decision by its id, so each update answers the oldest."""
    import gittins

    state, open_decisions = gittins.create(bits=8, horizon=3600.0), collections.deque[str]()
    arms: Any = [(arm, {}) for arm in ARMS]

    def decide(row: dict[str, Any]) -> str:
        record = gittins.decide(state, row, arms, 0.0, "")
        open_decisions.append(record.decision_id)
        return ARMS[record.chosen]

    def update(row: dict[str, Any], arm: str, reward: float) -> None:
        gittins.learn(state, open_decisions.popleft(), reward, 0.0)

    return decide, update


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def one_at_a_time() -> None:
    """The contenders take short turns, so that a busy moment hits all alike."""
    log = draw_log(FITTED_ROWS)
    contenders = {"gittins": gittins_greedy(), "Vowpal Wabbit": vowpal_wabbit()}
    for agent in ("epsilon_greedy", "lin_ucb", "lin_ts", "auto"):
        policy = Policy.fit(agent, log, **COLUMNS)
        contenders[f"`{agent}`"] = functools.partial(policy.decide, floor=0.01), policy.update
    times: dict[str, list[Any]] = {name: [] for name in contenders}
    for repeat in range(REPEATS):
        part = log.sample(CALLS, random_state=repeat)
        rows = part.iloc[:, :8].to_dict("records")
        outcomes = list(zip(part.arm, part.click.tolist(), strict=True))
        for name, (decide, update) in contenders.items():
            deciding = seconds(lambda: [decide(row) for row in rows])  # noqa: B023
            updating = seconds(lambda: [update(row, *pair) for row, pair in zip(rows, outcomes, strict=True)])  # noqa: B023
            times[name].append([deciding, updating])
    print("\n| Microseconds | `decide` | `update` |\n|---|---:|---:|")
    for name, trials in times.items():
        print(
            f"| {name} | "
            + " | ".join(f"{1e6 * time / CALLS:.1f}" for time in np.median(trials, axis=0))
            + " |"
        )


def many_at_once() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        draw_log(MANY_ROWS).to_csv(path, index=False)
        works = {"reading the file": lambda: read_file(path, options_for(ReadingOptions, "", {}))}
        for agent in ("epsilon_greedy", "lin_ucb"):
            fit = works[f"`fit`, `{agent}`"] = functools.partial(Policy.fit, agent, path, **COLUMNS)  # type: ignore[assignment]
            works[f"`choose`, `{agent}`"] = functools.partial(fit().choose, path)  # type: ignore[assignment]
        works["`pandas.read_csv` alone"] = lambda: pd.read_csv(path)
        medians = np.median([[seconds(work) for work in works.values()] for _ in range(3)], axis=0)
    print("\n| A million rows, reading included | Seconds | Times the reading |\n|---|---:|---:|")
    for name, median in zip(works, medians, strict=True):
        print(f"| {name} | {median:.1f} | {median / medians[0]:.2f} |")


def on_decisions() -> None:
    one_at_a_time()
    many_at_once()

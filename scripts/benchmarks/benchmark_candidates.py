"""The benchmark's part on arms with features: loading a million rows, and ranking a catalogue."""

import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark_logs import measured

from hcsa_gym import Policy

ROWS, ITEMS = 1_000_000, 1000


def catalogue(count: int) -> pd.DataFrame:
    """Four numbers, a brand of 10, and two tags of 12."""
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(count, 4)).round(3), columns=["price", "weight", "rating", "age"])
    tags = ["|".join(f"tag{tag}" for tag in rng.choice(12, 2, replace=False)) for _ in range(count)]
    return items.assign(
        item=[f"i{n}" for n in range(count)], brand=rng.choice(list("abcdefghij"), count), tags=tags
    )


def visits(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    people = pd.DataFrame(rng.normal(size=(count, 3)).round(3), columns=["budget", "years", "visits"])
    return people.assign(device=rng.choice(["phone", "tablet", "desk"], count))


def log_with_items(rows: int, items: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    return visits(rows).assign(item=rng.choice(items.item, rows), click=1 * (rng.random(rows) < 0.1))


def write_files(folder: Path) -> dict[str, dict[str, str]]:
    """For each case, which starts with its env's id, the settings."""
    rng, items = np.random.default_rng(3), catalogue(10 * ITEMS)
    items.to_csv(folder / "items.csv", index=False)
    log_with_items(ROWS, items).to_csv(folder / "log.csv", index=False)
    rounds = np.arange(ROWS) // 10
    rows = visits(ROWS // 10).iloc[rounds].reset_index(names="visit")
    rows = rows.join(items.drop(columns="item").sample(ROWS, replace=True, random_state=0, ignore_index=True))
    rows.assign(shown=1 * (np.arange(ROWS) % 10 == 0), click=rng.integers(2, size=ROWS)).to_csv(
        folder / "rows.csv", index=False
    )
    with (folder / "letor.txt").open("w") as file:
        for query, values in zip(rounds, rng.random((ROWS, 10)).round(3).tolist(), strict=True):
            file.write(
                f"{int(3 * values[0])} qid:{query} {' '.join(f'{i}:{x}' for i, x in enumerate(values, 1))}\n"
            )
    users, films = np.divmod(rng.choice(6000 * 4000, ROWS, replace=False), 4000)
    ratings = pd.DataFrame(
        {"user": users, "item": films, "stars": rng.integers(1, 6, ROWS), "time": 978300760}
    )
    (folder / "ratings.dat").write_text(ratings.to_csv(index=False, header=False).replace(",", "::"))
    logged, long = {"reward": "click", "propensity": "uniform"}, {"data": "rows.csv", "round": "visit"}
    return {
        "`CandidatesCB-v0`, CSV with 10 columns of features": long | {"reward": "click", "drop": "shown"},
        "`CandidatesCB-v0`, LETOR with 10 features": {"data": "letor.txt"},
        "`RatingsCB-v0`, 6,000 users and 4,000 items, with one seed's SVD": {"data": "ratings.dat"},
        "`LogCB-v0`, a row for each candidate": long | logged | {"chosen": "shown"},
        "`LogCB-v0`, with 10,000 items": logged | {"data": "log.csv", "items": "items.csv", "action": "item"},
    }


def on_candidates() -> None:
    items = catalogue(ITEMS)
    with warnings.catch_warnings(action="ignore"):
        policy = Policy.fit(
            "lin_ucb", log_with_items(20_000, items), action="item", reward="click", items=items
        )
    row, names = visits(1).iloc[0].to_dict(), policy.arm_names
    calls = {
        "`rank`, k=10": lambda: policy.rank(row, k=10),
        "`rank`, k=10, with all named in `available=`": lambda: policy.rank(row, k=10, available=names),
        "`decide`": lambda: policy.decide(row),
        "`decide`, with 20 on offer": lambda: policy.decide(row, available=names[:20]),
    }
    print(f"\n| {ITEMS:,} items, {policy.agent.model.dim} features | Milliseconds |\n|---|---:|")
    for name, call in calls.items():
        print(f"| {name} | {10 * np.median(timeit.repeat(call, number=100, repeat=7)):.2f} |", flush=True)
    print("\n| A million rows | Seconds | MB |\n|---|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in write_files(Path(folder)).items():
            env = f"gymnasium.make({name.split('`')[1]!r}, **{settings!r})"
            code = f"import os, gymnasium, hcsa_gym; os.chdir({folder!r}); {env}.reset(seed=0)"
            seconds, megabytes = measured("-c", code, program="python")
            print(f"| {name} | {seconds:.1f} | {megabytes:,.0f} |", flush=True)

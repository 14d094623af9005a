"""Prints what the product does with every form of table and log, and with each fault that they may have.

It uses only the public interface. So run it before and after a change of structure, and compare the texts.
"""

import argparse
import contextlib
import hashlib
import io
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
from behaviour_cases import DISHES, FAULTS, Form, forms

import agents
import hcsa_gym
from hcsa_gym.cli import main as command_line

Result = TypeVar("Result")
AGENTS = ("lin_ucb", "lin_ts", "hcsa_ts", "auto", "square_cb:reward_model=forest(trees=4)", "vowpal_wabbit")
OUTCOMES = ["gain", "shown", "p", "pie", "salad", "soup", "stew", "user"]


class Cautious(agents.LinUCB):
    """A user's subclass, which takes none of the quick paths."""

    def act(self, contexts: np.ndarray, mask: np.ndarray | None = None) -> int:  # type: ignore[override]
        return int(super().act(contexts, mask))


def as_text(value: object) -> str:
    """Return numbers to 8 digits, and the start and a digest of whatever is long."""
    if isinstance(value, hcsa_gym.Trace):
        value = {name: held for name, held in vars(value).items() if isinstance(held, np.ndarray)}
    if isinstance(value, dict):
        return "; ".join(f"{name}: {as_text(held)}" for name, held in value.items())
    if isinstance(value, np.ndarray):
        value = pd.DataFrame(value)
    if not isinstance(value, pd.DataFrame):
        return re.sub(r"(\.\d{8})\d+", r"\1", str(value))
    text = value.round(8).to_csv(float_format=lambda number: f"{number + 0:.8g}")
    return text if len(value) < 40 else f"{text[:80]!r} {hashlib.sha256(text.encode()).hexdigest()[:12]}"


def record(title: str, call: Callable[[], Result], is_shown: bool = True) -> Result | None:
    """Print a call's result or its error, and its warnings."""
    print(f"-- {title}")
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = call()
        except (Exception, SystemExit) as error:
            result = None
            print(f"{type(error).__name__}: {error}")
    for warning in caught or ():
        print(f"{warning.category.__name__}: {warning.message}")
    if is_shown and result is not None:
        print(as_text(result))
    return result


def record_command(*words: str) -> None:
    """Print what a command prints."""

    def run() -> None:
        with mock.patch("sys.argv", ["hcsa-gym", *words]), contextlib.redirect_stderr(io.StringIO()):
            command_line()

    record(" ".join(words), run)


def flags_of(form: Form) -> list[str]:
    """Return a form's settings as the command line takes them."""
    texts = {**form.settings} | {"rewards": "pie,salad,soup,stew", "items": "dishes.csv"}
    return [word for name in form.settings for word in ("--set", f"{name}={texts[name]}")]


def record_env(title: str, form: Form, data: object) -> None:
    """Print a short run on the form's env."""

    def run() -> hcsa_gym.Trace:
        env = gym.make(form.env_id, data=data, **form.settings)  # type: ignore[arg-type]
        return hcsa_gym.run(env, agents.make("lin_ts", env, seed=0), seed=0)

    record(f"{title}: run", run)


def fitted(title: str, form: Form, agent: object, data: object) -> hcsa_gym.Policy | None:
    """Fit a policy, and print its notes."""
    return record(f"{title}: fit", lambda: hcsa_gym.Policy.fit(agent, data, **form.settings))  # type: ignore[arg-type]


def new_rows_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with no outcomes."""
    return rows.drop(columns=OUTCOMES + ([] if "visit" in rows else ["dish"]), errors="ignore")


def record_policy(title: str, form: Form, agent: object) -> None:
    """Print all that a policy can say, before and after it has learned more and been saved."""
    policy = fitted(title, form, agent, form.rows)
    if policy is None:
        return
    rows = new_rows_of(form.rows[:60])
    first = rows[rows.visit == 0] if "visit" in rows else rows.iloc[0].to_dict()
    new_arms = DISHES[:1].assign(dish="cake", cook="west") if "items" in form.settings else ["cake"]
    calls: dict[str, Callable[[], object]] = {
        "estimate": lambda: policy.estimate(rows),
        "probabilities": lambda: policy.probabilities(rows, floor=0.02),
        "best guesses": lambda: policy.choose(rows, explore=False),
        "decide_many": lambda: policy.decide_many(rows, floor=0.05),
        "among two": lambda: policy.decide_many(rows, available=["pie", "soup"]),
        "rank": lambda: policy.rank(first),
        "decide": lambda: policy.decide(first, floor=0.1),
        "decide among two": lambda: policy.decide(first, available={"pie": True, "stew": True}),
        "explain": lambda: policy.explain(rows),
        "update": lambda: policy.update(first, policy.rank(first)[0], 1.0),
        "update many": lambda: policy.update(rows, policy.choose(rows), np.ones(len(policy.choose(rows)))),
        "add_arms": lambda: policy.add_arms(new_arms),
        "save": lambda: policy.save("policy.npz"),
        "load": lambda: hcsa_gym.Policy.load("policy.npz", trusted=[Cautious]).decide_many(rows),
    }
    for name, call in calls.items():
        record(f"{title}: {name}", call)


def record_evaluations(title: str, form: Form) -> None:
    """Print the evaluation of each kind of target policy, against each kind of baseline."""
    rows, is_long = form.rows, "visit" in form.rows
    chances = 1 / rows.groupby("visit").visit.transform("size") if is_long else np.full((len(rows), 4), 0.25)
    with_column = rows.assign(rule=chances if is_long else np.where(rows.budget > 0, "stew", "soup"))
    policy = fitted(title, form, "lin_ucb", rows[: len(rows) // 2])
    targets = {
        "fixed": (rows, ["uniform", "arm:pie"], None),
        "agents": (rows, ["lin_ucb", "lin_ts:scale=0.1,1", Cautious], "best_arm"),
        "column": (with_column, "rule", "logged"),
        "array": (rows, {"even": chances}, "uniform"),
        "policy": (rows, {"fitted": policy}, "greedy"),
        "unknown": (rows, "pie and soup", None),
    }
    for name, (data, policies, baseline) in targets.items():
        settings = {**form.settings} | {"baseline": baseline, "folds": 2}
        record(f"{title}: evaluate {name}", lambda: hcsa_gym.evaluate(data, policies, **settings))  # type: ignore[arg-type]  # noqa: B023


def record_form(name: str, form: Form) -> None:
    """Print the behaviour on clean rows."""
    record_env(name, form, form.rows)
    form.rows.to_csv("rows.csv", index=False)
    new_rows_of(form.rows[:12]).to_csv("new.csv", index=False)
    record_command("inspect", "rows.csv", *flags_of(form))
    if form.env_id not in ("TableCB-v0", "LogCB-v0"):
        return
    for agent in (*AGENTS, Cautious):
        record_policy(f"{name}, {agent}", form, agent)
    record_command("fit", "rows.csv", "--agent", "lin_ts", "--overwrite", *flags_of(form))
    record_command("choose", "policy.npz", "new.csv", "--seed", "0", "--floor", "0.05", "--explain")
    if form.env_id == "LogCB-v0":
        record_evaluations(name, form)
        record_command("evaluate", "rows.csv", "--policy", "lin_ucb", "--policy", "uniform", *flags_of(form))


def record_fault(title: str, form: Form, rows: pd.DataFrame, policy: hcsa_gym.Policy | None) -> None:
    """Print the behaviour on faulty rows, as a frame and as a file."""
    rows.to_csv("rows.csv", index=False)
    record_env(title, form, rows)
    record_command("inspect", "rows.csv", *flags_of(form))
    if policy is not None:
        fitted(title, form, "lin_ucb", "rows.csv")
        record(f"{title}: as new rows", lambda: policy.probabilities(new_rows_of(rows)))
    if form.env_id == "LogCB-v0":
        record(f"{title}: evaluate", lambda: hcsa_gym.evaluate("rows.csv", folds=2, **form.settings))  # type: ignore[arg-type]


def main() -> None:
    """Record the forms that are named, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(forms()), default=list(forms()))
    names = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        DISHES.to_csv(Path("dishes.csv"), index=False)
        for name in names:
            form = forms()[name]
            print(name, file=sys.stderr)
            record_form(name, form)
            can_fit = form.env_id in ("TableCB-v0", "LogCB-v0")
            policy = fitted(name, form, "lin_ucb", form.rows) if can_fit else None
            for fault, spoil in FAULTS.items():
                rows = spoil(form.rows, form.outcome)
                if rows is not form.rows:
                    record_fault(f"{name}, {fault}", form, rows, policy)


if __name__ == "__main__":
    main()

"""What ``hcsa-gym fit`` and ``hcsa-gym choose`` do."""

import codecs
import contextlib
import csv
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from agents.common import replacing, whole_number
from hcsa_gym.cli.logs import one_of_each, refuse_replacing
from hcsa_gym.data import options
from hcsa_gym.data.columns import is_absent, is_several
from hcsa_gym.data.pipeline import Pipeline, opened
from hcsa_gym.data.selection import has_columns
from hcsa_gym.data.spelling import csv_cell
from hcsa_gym.loop.log_writer import Column, with_added_columns
from hcsa_gym.offline.policy.explanation import Explanation, explained
from hcsa_gym.offline.policy.fit import fit_policy
from hcsa_gym.offline.policy.policy import Policy
from hcsa_gym.offline.policy.state import PolicyState
from hcsa_gym.shell import shell_command
from hcsa_gym.study.report.markup import printable

_VERBATIM = options.TableOptions.verbatim_settings + options.LogOptions.verbatim_settings


def fit_and_save(
    file: Path,
    agent: str,
    assignments: list[str],
    seed: int,
    out: Path,
    overwrite: bool,
    roles: dict[str, object],
) -> None:
    """Print what the policy does on the rows that it has learned."""
    settings = roles | one_of_each(assignments, _VERBATIM)
    refuse_replacing(out, {"its own data": file}, overwrite)
    if not settings.keys() & {*options.LOG_SETTINGS, "label", "rewards"} and file.suffix == ".csv":
        raise ValueError("Give --action, --reward and --propensity for a log, or --label for a table.")
    state, rounds = fit_policy(agent, file, seed, bool(settings.pop("shuffle", True)), settings)
    Policy.of_state(state).save(out)
    print(printable(f"Fitted {agent} to {len(rounds):,} rows, and wrote {out}."), end="\n\n")
    _show(explained(state, state.arms[: rounds.n_arms], rounds), sys.stdout)
    print("\nTo decide on new rows:")
    floor = f"{0.1 / rounds.n_arms:.1g}"
    words = ["hcsa-gym", "choose", out, "ROWS.csv", "--floor", floor, "--out", "decisions.csv"]
    for name in state.agent.names_to_trust():
        words += ["--trust", name]
    print(shell_command(words))


def choose_and_write(
    policy_file: Path, file: Path, assignments: list[str], out: Path | None, overwrite: bool, *,
    available: str | None, floor: float, explore: bool, explain: bool, seed: int | None,
    trusted: list[str] | None,
) -> None:  # fmt: skip
    """Write the rows as they were, with the action and its propensity. With the rewards, that is a log."""
    reading = one_of_each(assignments, _VERBATIM)
    if out is not None:
        refuse_replacing(out, {"the rows": file, "the policy": policy_file}, overwrite)
        if out.suffix.lower() not in ("", ".csv", ".txt"):
            raise ValueError(
                f"Decisions are written as plain CSV, so name it {out.with_suffix('.csv').name}."
            )
    if flags := sorted(reading.keys() & {"available", "floor", "explore", "seed"}):
        raise ValueError(f"{flags[0]} has a flag of its own. See hcsa-gym choose --help.")
    if file.suffix == ".npz" and policy_file.suffix != ".npz":
        raise ValueError("Give the policy first, and then the rows: hcsa-gym choose POLICY FILE.")
    policy = Policy.load(policy_file, fresh_draws=True, trusted=trusted or None)
    if seed is not None:
        policy.agent.random.start([whole_number("seed", seed, at_least=0)])
    state = policy.state()
    rows = _rows_as_written(state, file, reading)
    decisions = _decisions(policy, file, explore, floor, reading | {"available": available})
    columns = _with_decisions(rows, decisions, state, available)
    with _text_file(out) as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(csv_cell(name) for name, _ in columns)
        writer.writerows(zip(*(map(_cell, cells.tolist()) for _, cells in columns), strict=True))
    if out is not None:
        print(printable(f"Wrote {len(decisions):,} decisions to {out}."))
    if explain:
        with warnings.catch_warnings(action="ignore"):  # of the rows, which have been given
            _show(
                policy.explain(file, available=available, **reading),
                sys.stderr if out is None else sys.stdout,
            )


def _decisions(
    policy: Policy, file: Path, explore: bool, floor: float, given: dict[str, Any]
) -> pd.DataFrame:
    if floor and not explore:
        raise ValueError("--floor explores, so it cannot go with --no-explore. Leave one out.")
    decisions = policy.decide_many(file, floor=floor, explore=explore, **given)
    if explore and not floor and (decisions.propensity == 1).mean() > 0.5:
        warnings.warn(
            "Most arms were chosen with the propensity 1, so a log of these decisions cannot evaluate any "
            "other policy. Give --floor, such as 0.02.",
            stacklevel=1,
        )
    return decisions


def _rows_as_written(state: PolicyState, file: Path, reading: dict[str, object]) -> Pipeline:
    """Read every cell as text, so that an id such as 007 stays what it is."""
    as_text = options.options_for(options.ReadingOptions, "choose", reading | {"data": file})
    as_text.expected = options.Expected(keeps_all_text=True, needs_every_row=True)
    with opened(as_text, state.encoding) as rows:
        return rows


def _with_decisions(
    rows: Pipeline, decisions: pd.DataFrame, state: PolicyState, available: str | None
) -> list[Column]:
    """Return the rows' own columns, the decisions, and those again under any other names of their log."""
    rows.take(rows.cells.filled_rows() | np.isin(rows.source_rows, decisions.index))
    by_row, added = decisions.reindex(rows.source_rows), {}
    if available is not None and not has_columns(available, rows.cells.names):
        added["available"] = np.full(len(rows), available, dtype=object)
    if state.form.arms_are_rows:
        added["chosen"] = by_row.propensity.notna().to_numpy(int)
    else:
        added["action"] = by_row.arm.to_numpy()
    added["propensity"] = by_row.propensity.to_numpy()
    for role, name in state.decision_columns.items():
        if role in added and not has_columns([name], [*rows.cells.names, *added]):
            added[name] = added[role]
    own = [(name, rows.cells.frame[at].astype(object).to_numpy()) for at, name in enumerate(rows.cells.names)]
    return with_added_columns(own, added, "new_")


def _cell(value: object) -> object:
    if is_several(value):
        return json.dumps(list(value), default=str, ensure_ascii=False)
    return "" if is_absent(value) else csv_cell(value)


@contextlib.contextmanager
def _text_file(out: Path | None) -> Iterator[TextIO | codecs.StreamWriter]:
    if out is None:
        yield sys.stdout
        return
    with replacing(out) as file:
        yield codecs.getwriter("utf-8")(file, "replace")


def _show(explanation: Explanation, stream: TextIO) -> None:
    print(*map(printable, str(explanation).split("\n")), sep="\n", file=stream)

"""Runs the trials of a check on all cores, and prints their rows."""

import argparse
import functools
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from hcsa_gym.study.execution.backends import available_cores

COLUMNS: dict[str, Any] = {"action": "arm", "reward": "click", "propensity": "p"}


def run_trials(trial: Callable[[int], Any], count: int) -> list[Any]:
    """One for each seed from 0."""
    with ProcessPoolExecutor(available_cores()) as pool:
        return list(pool.map(functools.partial(_quietly, trial), range(count)))


def run_checks(parser: argparse.ArgumentParser, checks: Mapping[str, Callable[[Any], None]]) -> None:
    """Give the command's arguments to each check, or to the one that ``--only`` names."""
    parser.add_argument("--only", choices=tuple(checks))
    given = parser.parse_args()
    for name in [given.only] if given.only else checks:
        checks[name](given)


def show(*cells: object) -> None:
    """A row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _quietly(trial: Callable[[int], Any], seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of poor overlap and rare clicks, which are the point here
        return trial(seed)

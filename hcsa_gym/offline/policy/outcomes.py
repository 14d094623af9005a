"""Checks what ``Policy.update`` is told, and lets an agent learn all of it or none."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from agents import Agent
from agents.common import LARGEST, Floats, brief
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.guard import Guard
from hcsa_gym.offline.policy.answers import NewRows
from hcsa_gym.offline.policy.arm_names import as_array
from hcsa_gym.offline.policy.fitting import Examples, learn_examples
from hcsa_gym.offline.policy.progress import Progress


class RefusedRowsError(AgentError, ValueError):
    """The agent would not learn one of the rows, and has learned none."""


def reward_bounds(agent: Agent) -> tuple[float, float]:
    """The least and the largest reward that it takes."""
    return getattr(agent, "reward_bounds", (-LARGEST, LARGEST))


def checked_examples(agent: Agent, rows: NewRows, arms: Any, outcomes: Any, are_costs: bool) -> Examples:
    """From the arms' names, and their rewards or costs."""
    count, unit = len(rows.rounds), f"{rows.rounds.unit}s"
    rows.refuse_another_order(arms, "arms")
    rows.refuse_another_order(outcomes, "rewards")
    arms, outcomes = (np.atleast_1d(as_array(given, "arms and rewards")) for given in (arms, outcomes))
    if arms.shape != (count,) or outcomes.shape != (count,):
        raise ValueError(
            f"Give one arm and one reward for each of the {count:,} {unit}; got the shapes "
            f"{arms.shape} and {outcomes.shape}."
        )
    return Examples(np.arange(count), rows.arms_named(arms), _rewards(agent, outcomes, are_costs))


def learn_all_or_none(agent: Agent, rounds: Rounds, examples: Examples) -> None:
    """An agent refuses a round before it changes, so only several need a copy to fall back on."""
    before = copy.deepcopy(agent) if len(examples.rows) > 1 else agent
    try:
        learn_examples(Guard(agent, (rounds.n_arms,), None), rounds, examples, Progress("Policy.update"))
    except BaseException as error:  # also Ctrl-C
        agent.__dict__ = vars(before)
        if isinstance(error, AgentError):
            raise RefusedRowsError(f"{error} None of the rows was learned.") from error
        raise


def _rewards(agent: Agent, outcomes: Any, are_costs: bool) -> Floats:
    least, most = reward_bounds(agent)
    if are_costs:
        least, most = 0.0 - most, 0.0 - least
    numbers = np.asarray(pd.to_numeric(pd.Series(outcomes), errors="coerce"), dtype=np.float64)
    is_fit = (numbers >= least) & (numbers <= most)
    if not is_fit.all():
        raise ValueError(
            f"{'costs' if are_costs else 'rewards'}: entry {is_fit.argmin() + 1} is "
            f"{brief(outcomes.tolist()[is_fit.argmin()])}, but this agent needs numbers from {least:g} to "
            f"{most:g}."
        )
    return 0.0 - numbers if are_costs else numbers

"""The examples in a table, in a log or in ``Policy.update``, and a new agent that has learned them."""

import copy

import numpy as np
import pandas as pd

from agents.common import Codes, Floats, brief
from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.data.columns import OUTCOMES
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.data.log import Log
from hcsa_gym.data.table import Table
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.adapter import Adapter, Examples
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.policy.new_rows import NewRows, as_array


class RefusedRowsError(AgentError, ValueError):
    """The agent would not learn one of the rows, and has learned none."""


def examples_in_table(table: Table, shuffler: np.random.Generator | None) -> Examples:
    """Return what every arm on offer pays in every row. A row's arms stay together, so it is stored once."""
    order = shuffler.permutation(table.rows) if shuffler else np.arange(table.rows)
    rows, arms = np.repeat(order, table.rounds.n_arms), np.tile(np.arange(table.rounds.n_arms), table.rows)
    is_offered = table.rounds.offered(rows, arms)
    return Examples(rows, arms, table.paid(rows, arms)).subset(np.flatnonzero(is_offered))


def examples_in_log(log: Log, rows: Codes) -> Examples:
    """Return some of a log's rows, in their given order."""
    return Examples(rows, log.arms[rows], log.rewards[rows])


def new_agent(
    choice: AgentChoice, table: Table, horizon: int, seed: int, holds_costs: bool = False
) -> Adapter:
    """Return an agent that is built to learn so many examples of a table."""
    agent = choice.build_for_table(table.rounds.layout(horizon, holds_costs), table.names, seed)
    return Adapter(agent, (table.rounds.n_arms,), [seed], choice.label)


def trained(adapter: Adapter, rounds: Rounds, examples: Examples, progress: Progress) -> Adapter:
    """Return the agent once it has learned the examples, and has nothing left to refit."""
    adapter.learn(rounds, examples, progress)
    if adapter.can.model:
        adapter.can.model.catch_up()
    return adapter


def checked_examples(
    adapter: Adapter, rows: NewRows, arms: object, outcomes: object, are_costs: bool
) -> Examples:
    """Return the examples that ``Policy.update`` is given: the arms' names, and their rewards or costs."""
    count = len(rows.rounds)
    rows.refuse_another_order(arms, "arms")
    rows.refuse_another_order(outcomes, "rewards")
    names, values = (np.atleast_1d(as_array(given, "arms and rewards")) for given in (arms, outcomes))
    if names.shape != (count,) or values.shape != (count,):
        raise ValueError(
            f"Give one arm and one reward for each of the {count:,} {rows.rounds.unit}s; got the shapes "
            f"{names.shape} and {values.shape}."
        )
    return Examples(np.arange(count), rows.arms_named(names), _rewards(adapter, values, are_costs))


def learn_all_or_none(adapter: Adapter, rounds: Rounds, examples: Examples) -> None:
    """An agent refuses a round before it changes, so only several need a copy to fall back on."""
    agent = adapter.learner
    before = copy.deepcopy(agent) if len(examples.rows) > 1 else agent
    try:
        adapter.learn(rounds, examples, Progress("Policy.update"))
    except BaseException as error:  # also Ctrl-C
        agent.__dict__ = vars(before)
        if isinstance(error, AgentError):
            raise RefusedRowsError(f"{error} None of the rows was learned.") from error
        raise


def _rewards(adapter: Adapter, outcomes: np.ndarray, are_costs: bool) -> Floats:
    least, most = adapter.can.reward_bounds
    if are_costs:
        least, most = 0.0 - most, 0.0 - least
    cells = pd.Series(outcomes)
    if outcomes.dtype.kind in "OU":
        cells = cells.map(lambda cell: OUTCOMES.get(str(cell).lower(), cell))
    numbers = np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
    is_fit = (numbers >= least) & (numbers <= most)
    if not is_fit.all():
        raise ValueError(
            f"{'costs' if are_costs else 'rewards'}: entry {is_fit.argmin() + 1} is "
            f"{brief(outcomes.tolist()[is_fit.argmin()])}, but this agent needs numbers from {least:g} to "
            f"{most:g}."
        )
    return 0.0 - numbers if are_costs else numbers

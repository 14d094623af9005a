"""An agent that has learned a log, corrected for the season and for the policy that wrote it.

``Policy.fit`` ships such an agent, and ``evaluate`` scores one for each of its folds.
"""

from typing import NamedTuple

import numpy as np

from agents.common import Codes
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.data.log import Log
from hcsa_gym.loop.adapter import Adapter, Examples
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.policy import confounding
from hcsa_gym.offline.policy.examples import examples_in_log, new_agent, trained
from hcsa_gym.offline.policy.levels import Levels, at_latest_level

_MOST_CHECKED_ROWS, _MOST_CHECKED_ENTRIES = 200_000, 100_000_000


class LogFit(NamedTuple):
    """A trained agent, the rows that it has learned of a log at the latest level, and the corrections."""

    adapter: Adapter
    log: Log
    rows: Codes
    levels: Levels | None
    is_weighted: bool

    @property
    def examples(self) -> Examples:
        return examples_in_log(self.log, self.rows)

    def notes(self) -> list[str]:
        """Return one line on the corrections, if there were any."""
        causes = [self.levels.words(self.log)] if self.levels else []
        if self.is_weighted:
            causes.append(
                "the logging policy, whose choices follow the rewards in ways that the agent misses"
            )
        line = f"The fit corrects for {'; and for '.join(causes)}."
        if self.levels:
            line += " Estimates are at that latest level."
            if self.log.times is None:
                line += " If the rows are not in order of time, oldest first, give time=."
        return [line] if causes else []


def fitted_to_log(
    choice: AgentChoice, log: Log, rows: Codes, seed: int, keeps_order: bool, progress: Progress
) -> LogFit:
    """Train a new agent on some rows: in the given order or, if it ``keeps_order``, in that of time."""

    def fit(agent: AgentChoice, learned: Codes) -> Adapter:
        fresh = new_agent(agent, log.table, len(learned), seed, log.holds_costs)
        return trained(fresh, log.rounds, examples_in_log(log, learned), progress)

    adapter = new_agent(choice, log.table, len(rows), seed, log.holds_costs)
    keeps_order |= adapter.can.forgets and log.times is not None
    if keeps_order:
        rows = log.in_order(rows)
    log, levels = at_latest_level(log, rows, adapter.can.reward_bounds)
    rng = np.random.default_rng([seed, 1])
    if levels and not keeps_order:
        rows = confounding.evenly_mixed(rows, log.blocks[rows], log.rewards[rows], rng)
    trained(adapter, log.rounds, examples_in_log(log, rows), progress)
    unweighted = LogFit(adapter, log, rows, levels, is_weighted=False)

    blocks, propensities = log.blocks[rows], log.propensities[rows]
    if not confounding.weights_vary(blocks, propensities):
        return unweighted
    affordable = max(_MOST_CHECKED_ENTRIES // max(log.rounds.arms_entries, 1), 5000)
    checked = rng.permutation(rows)[: min(_MOST_CHECKED_ROWS, affordable)]
    if adapter.can.estimates and not _is_confounded(adapter, log, checked, progress):
        return unweighted
    # A ridge stands in for an agent that does not show its errors, and must agree with one that hides them.
    needs_a_ridge = not adapter.can.estimates or adapter.can.remembers_rows
    if needs_a_ridge and not _is_confounded(fit(choose_agents("greedy")[0], rows), log, checked, progress):
        return unweighted
    resampled = np.repeat(rows, confounding.resample_by_arm(blocks, log.rewards[rows], propensities, rng))
    if not keeps_order:
        resampled = confounding.evenly_mixed(resampled, log.blocks[resampled], log.rewards[resampled], rng)
    return unweighted._replace(adapter=fit(choice, resampled), is_weighted=True)


def _is_confounded(adapter: Adapter, log: Log, rows: Codes, progress: Progress) -> bool:
    pieces, means = list(log.rounds.pieces(rows)), []
    for piece in progress.through(pieces, len(pieces), "checking"):
        with adapter.blamed("estimate"):
            means.append(adapter.estimates(log.rounds, piece)[np.arange(len(piece)), log.arms[piece]])
    contexts = log.rounds.sparse_played(rows, log.arms[rows])
    rewards, blocks, propensities = log.rewards[rows], log.blocks[rows], log.propensities[rows]
    return confounding.errors_follow_weights(rewards, np.concatenate(means), contexts, blocks, propensities)

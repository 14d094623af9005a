"""Builds an agent for a table or a log, and fits it to the rows."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import agents
from agents.common import Codes, Floats
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.data.features.rounds import ListRounds, Rounds
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.tables.table import Table
from hcsa_gym.loop.guard import Guard
from hcsa_gym.offline.policy import confounding
from hcsa_gym.offline.policy.asking import Block, estimates_for, on_many_rounds
from hcsa_gym.offline.policy.progress import Progress

_MOST_CHECKED_ROWS, _MOST_CHECKED_ENTRIES = 200_000, 100_000_000


class Examples(NamedTuple):
    """Rows, each with an arm and its reward. A row may come more than once."""

    rows: Codes
    arms: Codes
    rewards: Floats


def examples_in_table(table: Table, shuffler: np.random.Generator | None) -> Examples:
    """Return what every arm pays in every row."""
    n_arms = len(table.names)
    count = table.rows * n_arms
    rows, arms = np.divmod(shuffler.permutation(count) if shuffler else np.arange(count), n_arms)
    if table.classes is None:
        return Examples(rows, arms, np.asarray(table.rewards)[rows, arms])
    return Examples(rows, arms, (table.classes[rows] == arms).astype(np.float64))


def examples_in_log(log: Log, rows: Codes) -> Examples:
    """Return some of a log's rows, in their given order."""
    return Examples(rows, log.arms[rows], log.rewards[rows])


def fitted_to_table(
    choice: AgentChoice, table: Table, examples: Examples, seed: int, progress: Progress
) -> Guard:
    """Return a guard around a new agent that has learned a table's examples."""
    rounds = ListRounds(table.features, len(table.names))
    return _fitted(choice, rounds, table.names, examples, False, seed, progress)


def fitted_to_log(
    choice: AgentChoice, log: Log, rows: Codes, seed: int, keeps_order: bool, progress: Progress
) -> Guard:
    """Around a new agent that has learned those rows, weighted by their propensities if that matters."""

    def fit(agent: AgentChoice, learned: Codes) -> Guard:
        examples = examples_in_log(log, learned)
        return _fitted(agent, log.rounds, log.table.names, examples, log.holds_costs, seed, progress)

    blocks, propensities, rng = log.blocks[rows], log.propensities[rows], np.random.default_rng([seed, 1])
    guard = fit(choice, rows)
    if not confounding.weights_vary(blocks, propensities):
        return guard
    entries = max(log.rounds.arms_entries, 1)
    checked = rng.permutation(rows)[: min(_MOST_CHECKED_ROWS, max(_MOST_CHECKED_ENTRIES // entries, 5000))]
    if guard.estimate and not _is_confounded(guard, log, checked, progress):
        return guard
    # A ridge stands in for an agent that does not show its errors, and must agree with one that hides them.
    hides_errors = getattr(getattr(guard.learner, "model", None), "remembers_rows", False)
    needs_a_ridge = not guard.estimate or hides_errors
    if needs_a_ridge and not _is_confounded(fit(choose_agents("greedy")[0], rows), log, checked, progress):
        return guard
    resampled = np.repeat(rows, confounding.resample_by_arm(blocks, log.rewards[rows], propensities, rng))
    if not keeps_order:
        resampled = confounding.evenly_mixed(resampled, log.blocks[resampled], log.rewards[resampled], rng)
    return fit(choice, resampled)


def learn_examples(guard: Guard, rounds: Rounds, examples: Examples, progress: Progress) -> None:
    """As logged rewards, with no act before them."""
    learn = _learn_in_blocks if on_many_rounds(guard.learner) else _learn_one_by_one
    learn(guard, rounds, examples, progress)


def _fitted(
    choice: AgentChoice, rounds: Rounds, names: list[str], examples: Examples, holds_costs: bool,
    seed: int, progress: Progress,
) -> Guard:  # fmt: skip
    agent = choice.build_for_table(rounds.layout(len(examples.rows), holds_costs), names, seed)
    guard = Guard(agent, (rounds.n_arms,), [seed], choice.label)
    learn_examples(guard, rounds, examples, progress)
    if isinstance(model := getattr(guard.learner, "model", None), agents.RewardModel):
        model.catch_up()
    return guard


def _learn_in_blocks(guard: Guard, rounds: Rounds, examples: Examples, progress: Progress) -> None:
    many, blocks = (
        on_many_rounds(guard.learner),
        list(rounds.blocks(np.arange(len(examples.rows)), only_played=True)),
    )
    for block in progress.through(blocks, len(blocks), "learning"):
        rows, arms, rewards = examples.rows[block], examples.arms[block], examples.rewards[block]
        with guard.blamed("update"):
            many.update(rounds.played(rows, arms), arms, rewards)


def _learn_one_by_one(guard: Guard, rounds: Rounds, examples: Examples, progress: Progress) -> None:
    is_repeat = np.ones(len(examples.rows), np.bool_)
    pairs = examples.rows.astype(np.int64) * rounds.n_arms + examples.arms  # a table's row comes once an arm
    is_repeat[np.unique(pairs, return_index=True)[1]] = False

    def steps() -> Iterator[tuple[Any, ...]]:
        for some in rounds.blocks(np.arange(len(examples.rows))):
            block = Block(guard.learner, rounds, examples.rows[some])
            arms = block.positions_of(examples.arms[some])
            yield from zip(block.each(), arms, examples.rewards[some], is_repeat[some], strict=True)

    for (contexts, mask), arm, reward, repeats in progress.through(steps(), len(examples.rows), "learning"):
        guard.round += 1
        with _repeating(guard.learner) if repeats else contextlib.nullcontext():
            guard.update(contexts, int(arm), mask, float(reward))


@contextlib.contextmanager
def _repeating(agent: Any) -> Iterator[None]:
    """Or a model that judges its parts by their errors would favour the one that remembers rows."""
    model = getattr(agent, "model", None)
    if not isinstance(model, agents.RewardModel):
        yield
        return
    model.is_repeat = True
    try:
        yield
    finally:
        model.is_repeat = False


def _is_confounded(guard: Guard, log: Log, rows: Codes, progress: Progress) -> bool:
    blocks, means = list(log.rounds.blocks(rows)), []
    for block in progress.through(blocks, len(blocks), "checking"):
        with guard.blamed("estimate"):
            means.append(
                estimates_for(guard.learner, log.rounds, block)[np.arange(len(block)), log.arms[block]]
            )
    contexts = log.rounds.sparse_played(rows, log.arms[rows])
    return confounding.errors_follow_weights(
        log.rewards[rows], np.concatenate(means), contexts, log.blocks[rows], log.propensities[rows]
    )

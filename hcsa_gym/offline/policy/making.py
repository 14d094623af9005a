"""The two ways to a policy's state: fitting a new agent, and joining a trained one to its env."""

from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from agents import Agent
from agents.common import brief, whole_number
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.fingerprints import round_fingerprints
from hcsa_gym.data.features.rounds import ListRounds, Rounds
from hcsa_gym.data.logs.item_effects import notes_on_item_effects, refuse_equal_items
from hcsa_gym.data.logs.loading import read_log
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.options import LOG_ROLES, LogOptions, TableOptions, options_for
from hcsa_gym.data.reading.spelling import indices_among
from hcsa_gym.data.tables.table import read_table
from hcsa_gym.envs.replays import Replays
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.policy.fit_notes import forgets, notes_on_scale
from hcsa_gym.offline.policy.fitting import (
    Examples,
    examples_in_log,
    examples_in_table,
    fitted_to_log,
    fitted_to_table,
)
from hcsa_gym.offline.policy.learned_rows import LearnedRows
from hcsa_gym.offline.policy.progress import Progress
from hcsa_gym.offline.policy.reward_range import RewardRange
from hcsa_gym.offline.policy.saving import PolicyState


def fitted_state(
    agent: Any, data: Any, seed: int, shuffle: bool, settings: dict[str, Any]
) -> tuple[PolicyState, Rounds]:
    """With the rounds that it has learned."""
    (choice, *others), seed = choose_agents(agent), whole_number("seed", seed, at_least=0)
    if others:
        raise ValueError(f"A Policy holds one agent, not {len(others) + 1}. Give each setting one value.")
    if choice.kind == "single" and not isinstance(choice.target, type) and str(agent).startswith("arm:"):
        raise ValueError(f"{choice.name} is one fixed arm, so there is nothing to fit: just show that arm.")
    is_log = bool(settings.keys() & LOG_ROLES)
    if is_log and settings.keys() & {"label", "rewards"}:
        raise ValueError("Give action= and reward= for a log, or label= or rewards= for a table, not both.")
    shuffler = np.random.default_rng(seed) if shuffle else None
    fit = _fit_to_log if is_log else _fit_to_table
    state, rounds, examples = fit(choice, settings | {"data": data}, shuffler, seed)
    refuse_a_misfit(state)
    state.agent.warn_of_own_idle_settings()
    notes = notes_on_scale(state.agent, rounds, examples)
    if shuffle and forgets(state.agent):
        notes.append(
            "The agent's discount weighs later rows more, but the rows were shuffled, so it favours a random "
            "few. Give shuffle=False, with the oldest row first, or leave discount= out."
        )
    warn_of_notes(notes, None)
    return state._replace(reward_range=RewardRange.of(examples.rewards)), rounds


def _fit_to_table(
    choice: AgentChoice, settings: dict[str, Any], shuffler: np.random.Generator | None, seed: int
) -> tuple[PolicyState, Rounds, Examples]:
    table = read_table(options_for(TableOptions, "Policy.fit", settings))
    warn_of_notes(table.notes, settings["data"])
    examples = examples_in_table(table, shuffler)
    guard = fitted_to_table(choice, table, examples, seed, Progress(choice.label))
    state = PolicyState(guard.learner, table.encoding, list(table.names))
    return state, ListRounds(table.features, len(table.names)), examples


def _fit_to_log(
    choice: AgentChoice, settings: dict[str, Any], shuffler: np.random.Generator | None, seed: int
) -> tuple[PolicyState, Rounds, Examples]:
    options = options_for(LogOptions, "Policy.fit", settings)
    log = read_log(options, False)
    warn_of_notes(log.table.notes, settings["data"])
    refuse_equal_items(log)
    rows = shuffler.permutation(log.table.rows) if shuffler else np.arange(log.table.rows)
    guard = fitted_to_log(choice, log, rows, seed, shuffler is None, Progress(choice.label))
    warn_of_notes(notes_on_item_effects(log, options.max_crosses > 0, guard.learner), settings["data"])
    return _state_after(log, guard.learner, has_learned_it=True), log.rounds, examples_in_log(log, rows)


def joined_state(agent: Agent, env: Any) -> PolicyState:
    """For the env of a table or a log."""
    inner = getattr(env, "unwrapped", None)
    encoding = getattr(inner, "table_encoding", None)
    if inner is None or not isinstance(encoding, Encoding):
        raise ValueError(
            "A Policy needs the env of a table, in the standard preparation, or of a log; got "
            f"{brief(env)}. Or use Policy.fit."
        )
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.ObservationWrapper | gym.ActionWrapper):
            raise ValueError(
                f"A Policy cannot repeat what {type(env).__name__} does. Train on the plain env."
            )
        env = env.env
    if isinstance(getattr(inner, "episodes", None), Replays):
        return _state_after(inner.episodes.problem.log, agent, bool(getattr(agent, "updates", 0)))
    names = list(inner.arm_names) if encoding.pairing is None else []
    reward_range = RewardRange.of(inner.episodes.problem.possible_rewards())
    return PolicyState(agent, encoding, names, minimises=inner.holds_costs, reward_range=reward_range)


def refuse_a_misfit(state: PolicyState) -> None:
    """Of an agent that was built, or that has learned, for other rows."""
    agent, dim, n_arms, pairing = state.agent, state.encoding.dim, len(state.arms), state.encoding.pairing
    if not isinstance(agent, Agent):
        raise ValueError(
            f"A Policy must be saved, so it needs a subclass of agents.Agent; got {brief(agent)}."
        )
    layout, is_batch = agent.layout_and_batching
    if is_batch:
        raise ValueError("A Policy holds one learner, not a batch. Give the agent one env and one seed.")
    if pairing is not None:
        dim += pairing.encoding.dim + len(pairing.crosses) - 1
        if (layout.dim, layout.per_arm) != (dim, False):
            raise ValueError(
                f"Here each arm has a context of {dim:,} features, and the agent was built for another "
                "shape. Build it with agents.make(name, env)."
            )
    elif (layout.dim, layout.n_arms, layout.per_arm) != (dim, n_arms, True):
        raise ValueError(
            f"This table has {dim:,} features, one context a round and {n_arms:,} arms, and the agent was "
            "built for another shape. Build it with agents.make(name, env)."
        )
    if agent.updates and agent.learned_encoding_mark not in (None, state.encoding.mark(state.arms)):
        raise ValueError("This agent learned on a table with another encoding. Give that table's env.")


def _state_after(log: Log, agent: Agent, has_learned_it: bool) -> PolicyState:
    """The log's arms come first, and then any other items of its catalogue."""
    learned, items = LearnedRows(), None
    names = [] if log.rounds.arms_are_rows else log.table.names
    if has_learned_it:
        learned = learned.with_rows(round_fingerprints(log.rounds, log.arms, log.rewards))
    if log.catalogue is not None:
        names = list(dict.fromkeys(names + log.catalogue.keys))
        items = log.catalogue.features.subset(indices_among(names, log.catalogue.keys))
        shown_levels = log.catalogue.encoding.level_features(among=items.ones[np.unique(log.arms)])
        items = items._replace(learned_levels=shown_levels)
    encoding = replace(log.table.encoding, arms=list(names))
    return PolicyState(
        agent, encoding, list(names), learned, log.holds_costs, log.offer_setting, items,
        RewardRange.of(log.rewards),
    )  # fmt: skip

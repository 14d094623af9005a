"""A policy's first state, from a fit or from a trained agent and its env, and the doubts about a fit."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from agents import Agent
from agents.common import Floats, brief, whole_number
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.data.checks.item_effects import notes_on_item_effects, refuse_equal_items
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import LOG_SETTINGS, LogOptions, TableOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from hcsa_gym.data.readers.tables import read_table
from hcsa_gym.envs.replays import Replays
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.loop.adapter import Adapter, Examples, in_pieces
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.policy.corrections import fitted_to_log
from hcsa_gym.offline.policy.examples import examples_in_table, new_agent, trained
from hcsa_gym.offline.policy.memory import RewardRange
from hcsa_gym.offline.policy.state import PolicyState

_LEAST_MISFIT = 5  # the factor by which a setting must be off before it is tried at another value
_LEAST_LOSS = 0.25  # of the gain over uniform play that the agent expects of its best guesses
_ROWS, _FEWEST_ROWS, _MOST_ENTRIES = 1000, 50, 20_000_000


def fit_policy(
    agent: object, data: object, seed: int, shuffle: bool, settings: Mapping[str, object]
) -> tuple[PolicyState, Rounds]:
    """Return the state of a new agent that has learned a table or a log, and the rounds of that."""
    choice, *others = choose_agents(agent)
    seed = whole_number("seed", seed, at_least=0)
    if others:
        raise ValueError(f"A Policy holds one agent, not {len(others) + 1}. Give each setting one value.")
    if choice.kind == "single" and not isinstance(choice.target, type) and str(agent).startswith("arm:"):
        raise ValueError(f"{choice.name} is one fixed arm, so there is nothing to fit: just show that arm.")
    is_log = bool(settings.keys() & LOG_SETTINGS)
    if is_log and settings.keys() & {"label", "rewards"}:
        raise ValueError("Give action= and reward= for a log, or label= or rewards= for a table, not both.")
    shuffler = np.random.default_rng(seed) if shuffle else None
    fit = _fit_to_log if is_log else _fit_to_table
    state, rounds, examples = fit(choice, {**settings, "data": data}, shuffler, seed)
    state.refuse_a_misfit()
    state.agent.warn_of_own_idle_settings()
    adapter = Adapter(state.agent, (rounds.n_arms,))
    notes = notes_on_scale(adapter, rounds, examples)
    if shuffle and adapter.can.forgets and settings.get("time") is None:
        notes.append(
            "The agent's discount weighs later rows more, but the rows were shuffled, so it favours a random "
            "few. Give shuffle=False, with the oldest row first, or a log's time=, or leave discount= out."
        )
    warn_of_notes(notes, None)
    return state, rounds


def _fit_to_table(
    choice: AgentChoice, settings: dict[str, object], shuffler: np.random.Generator | None, seed: int
) -> tuple[PolicyState, Rounds, Examples]:
    table = read_table(options_for(TableOptions, "Policy.fit", settings))
    warn_of_notes(table.notes, settings["data"])
    examples = examples_in_table(table, shuffler)
    adapter = new_agent(choice, table, len(examples.rows), seed)
    trained(adapter, table.rounds, examples, Progress(choice.label))
    state = PolicyState(adapter.learner, table.encoding, list(table.names), offer_setting=table.offer_setting)
    state.reward_range = RewardRange.of(examples.rewards)
    return state, table.rounds, examples


def _fit_to_log(
    choice: AgentChoice, settings: dict[str, object], shuffler: np.random.Generator | None, seed: int
) -> tuple[PolicyState, Rounds, Examples]:
    options = options_for(LogOptions, "Policy.fit", settings)
    log = read_log(options, needs_propensities=False)
    warn_of_notes(log.table.notes, settings["data"])
    refuse_equal_items(log)
    rows = shuffler.permutation(log.table.rows) if shuffler else np.arange(log.table.rows)
    fit = fitted_to_log(choice, log, rows, seed, shuffler is None, Progress(choice.label))
    agent = fit.adapter.learner
    estimate = agent.estimate if fit.adapter.can.estimates else None
    notes = fit.notes() + notes_on_item_effects(fit.log, options.max_crosses > 0, estimate)
    warn_of_notes(notes, settings["data"])
    return state_after(log, agent, has_learned_it=True), log.rounds, fit.examples


def joined_state(agent: Agent, env: Any) -> PolicyState:
    """Return the state of an agent that was trained on the env of a table or a log."""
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
        return state_after(inner.episodes.problem.log, agent, bool(getattr(agent, "updates", 0)))
    problem = inner.episodes.problem
    return PolicyState(
        agent,
        encoding,
        problem.table.rounds.lasting_names(inner.arm_names),
        minimises=inner.holds_costs,
        offer_setting=problem.table.offer_setting,
        reward_range=RewardRange.of(problem.possible_rewards()),
    )


def state_after(log: Log, agent: Agent, has_learned_it: bool) -> PolicyState:
    """Return the state of a log's agent. The log's arms come first, and then its catalogue's other items."""
    names, items = log.rounds.lasting_names(log.table.names), None
    if log.catalogue is not None:
        names = list(dict.fromkeys(names + log.catalogue.keys))
        items = log.catalogue.features_of(names)
        shown_levels = log.catalogue.encoding.level_features(among=items.ones[np.unique(log.arms)])
        items = items._replace(learned_levels=shown_levels)
    state = PolicyState(
        agent,
        replace(log.table.encoding, arms=list(names)),
        names,
        minimises=log.holds_costs,
        offer_setting=log.table.offer_setting,
        catalogue=items,
        reward_range=RewardRange.of(log.rewards),
        decision_columns=log.decision_columns,
    )
    if has_learned_it:
        state.learned_rows.add(log.rounds.fingerprints(log.arms, log.rewards))
    return state


def notes_on_scale(adapter: Adapter, rounds: Rounds, examples: Examples) -> list[str]:
    """Return a note if the rewards are too large for the agent to learn, or too small for its exploring."""
    agent = adapter.learner
    if not isinstance(agent, Agent) or not examples.rewards.std():
        return []
    if not _has_missed_the_level(adapter, rounds, examples):
        explores_on_rewards = adapter.can.model and adapter.can.model.reward_bounds is None  # not on logits
        return _notes_on_exploring(agent, rounds, examples.rewards) if explores_on_rewards else []
    return [
        f"The agent starts from 0, and has not reached the size of these outcomes, which is about "
        f"{np.abs(examples.rewards).mean():.3g}. So it may rank the arms wrongly. Subtract their mean and "
        "divide by their standard deviation, or use auto, which has no units."
    ]


def _has_missed_the_level(adapter: Adapter, rounds: Rounds, examples: Examples) -> bool:
    """Return whether its estimates of the latest rows are off, on average, by more than the rewards vary."""
    if len(examples.rows) < _FEWEST_ROWS:
        return False
    if adapter.can.model is None:
        # Gradient descent with adaptive steps moves each weight by about the root of its rows.
        reach = math.sqrt(len(examples.rows) / rounds.layout().blocks)
        return adapter.can.is_built_in and bool(np.abs(examples.rewards).mean() > reach)
    if not adapter.can.model.predicts_the_mean:
        return False
    rows, arms, rewards = examples.subset(slice(-_count_of_rows(rounds), None))
    estimates = in_pieces(adapter.estimates, rounds, rows)[np.arange(len(rows)), arms]
    return bool(abs(np.mean(estimates - rewards)) > examples.rewards.std())


def _count_of_rows(rounds: Rounds) -> int:
    return int(np.clip(_MOST_ENTRIES // (rounds.n_arms * rounds.dim), _FEWEST_ROWS, _ROWS))


def _notes_on_exploring(agent: Agent, rounds: Rounds, rewards: Floats) -> list[str]:
    """Return a note if the agent explores as if the rewards varied far more, and loses much by that."""
    settings = _settings_that_suit(agent, float(rewards.std()))
    if not settings:
        return []
    sample = rounds.subset(np.random.default_rng(0).integers(len(rounds), size=_count_of_rows(rounds)))
    as_it_is, rescaled = _share_of_gain(agent, {}, sample), _share_of_gain(agent, settings, sample)
    if rescaled - as_it_is < _LEAST_LOSS:
        return []
    remedy = ":".join(f"{name}={value:.2g}" for name, value in settings.items())
    return [
        f"The agent's scale of exploration does not suit these rewards, whose standard deviation is "
        f"{rewards.std():.2g}. It explores so much that it would earn only {max(as_it_is, 0):.0%} of the "
        f"gain that it expects of its best guesses. Give it {remedy}, or use auto, which needs no scale."
    ]


def _settings_that_suit(agent: Agent, deviation: float) -> dict[str, float]:
    """Return the defaults in the rewards' unit, of those settings that explore far more than that."""
    suitable = {}
    for name, power in agent.reward_unit_powers.items():
        # The agent computes a setting that is None, for rewards of unit size.
        default, own = agent.declared_settings[name].default, getattr(agent, name)
        usual = 1.0 if default is None else default
        given = 1.0 if own is None else own
        value = usual * deviation**power
        if value and given and (given / value) ** (1 / power) > _LEAST_MISFIT:
            suitable[name] = value
    return suitable


def _share_of_gain(agent: Agent, settings: dict[str, float], rounds: Rounds) -> float:
    """Return what a copy with these settings gains over uniform play, as a share of its best guesses'."""
    twin, rows = copy.deepcopy(agent), np.arange(len(rounds))
    for holder in (twin, getattr(twin.model, "regression", twin.model)):
        vars(holder).update({name: settings[name] for name in settings.keys() & holder.declared_settings})
    adapter = Adapter(twin, (rounds.n_arms,))
    estimates, masks = in_pieces(adapter.estimates, rounds), rounds.masks(rows)
    played = estimates[rows, in_pieces(adapter.arms, rounds)].mean()
    uniform = estimates.mean(axis=1, where=masks).mean()
    best = estimates.max(axis=1, where=masks, initial=-np.inf).mean()
    return float((played - uniform) / (best - uniform)) if best > uniform else 1.0

"""A series is one line in a figure and one row in a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agents.common import AGENTS, Ints, clipped, short_text
from hcsa_gym.choices.syntax import grouped, numbered, rounded_settings, varying_settings
from hcsa_gym.study.results.manifest import AgentEntry
from hcsa_gym.study.results.summary import EnvEntry, Outcome, differences_of

_LONGEST = 200


class Series(NamedTuple):
    """A series is a configuration or, where settings were tuned for each env, an agent's winners."""

    name: str  # to show
    agent: str
    algorithm: str
    outcomes: dict[str, Outcome]  # by env's label


def shown_names(outcomes: Sequence[Outcome], about: Mapping[str, AgentEntry]) -> dict[str, str]:
    """Name each label. A user's own stands as given, with only the settings that tell namesakes apart."""
    names = {}
    for agent, agents_outcomes in grouped(outcomes, lambda outcome: outcome.agent).items():
        settings = {outcome.label: _with_short_model(outcome.settings) for outcome in agents_outcomes}
        # Older folders do not say whether a name was the user's.
        is_no_agents_name = agent not in AGENTS and "." not in agent
        is_labelled = about[agent].is_labelled if agent in about else is_no_agents_name
        if is_labelled:
            keys = varying_settings(list(settings.values()))
            for label, given in settings.items():
                settings[label] = {key: value for key, value in given.items() if key in keys}
        for label, parts in zip(settings, rounded_settings(list(settings.values())), strict=True):
            name = f"{agent} ({', '.join(parts)})" if is_labelled and parts else ":".join([agent, *parts])
            names[label] = clipped(name, _LONGEST)
    return dict(zip(names, numbered(names.values()), strict=True))


def series_of(reported: Sequence[Outcome], tuned: set[str], about: Mapping[str, AgentEntry]) -> list[Series]:
    """Return the series in the order given. ``tuned`` holds the labels that competed on each env."""
    names = shown_names(reported, about)
    found = []
    for agent, agents_outcomes in grouped(reported, lambda outcome: outcome.agent).items():
        algorithm = about[agent].algorithm if agent in about else agent.rpartition(".")[2]
        winners = [outcome for outcome in agents_outcomes if outcome.label in tuned]
        if len(winners) > 1 and len({outcome.env for outcome in winners}) == len(winners):
            agents_outcomes = [outcome for outcome in agents_outcomes if outcome.label not in tuned]
            name = clipped(agent, _LONGEST) + (" (tuned)" if agents_outcomes else "")
            found.append(Series(name, agent, algorithm, {outcome.env: outcome for outcome in winners}))
        for label, outcomes in grouped(agents_outcomes, lambda outcome: outcome.label).items():
            found.append(Series(names[label], agent, algorithm, {one.env: one for one in outcomes}))
    return found


def _with_short_model(settings: dict[str, object]) -> dict[str, object]:
    model = settings.get("reward_model")
    return settings | {"reward_model": short_text(model)} if isinstance(model, str) else settings


def count_wins(envs: Sequence[EnvEntry], series: Sequence[Series]) -> Ints:
    """Count in entry (i, j) the envs on which series i clearly beats j, as in Bietti et al. (2021)."""
    wins = np.zeros((len(series), len(series)), np.int64)
    for env in envs:
        present = [index for index, line in enumerate(series) if env.label in line.outcomes]
        for (first, second), gap in differences_of([series[i].outcomes[env.label] for i in present]).items():
            if gap.is_clear:
                winner, loser = (first, second) if gap.mean > 0 else (second, first)
                wins[present[winner], present[loser]] += 1
    return wins

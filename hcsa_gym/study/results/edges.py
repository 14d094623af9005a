"""Finds tuned settings that a wider grid would probably beat."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agents.common import clipped
from hcsa_gym.intervals import mean_interval
from hcsa_gym.loop.sampling_error import variance_of_difference
from hcsa_gym.study.experiment.plan import REFERENCE
from hcsa_gym.study.results.grid import is_number
from hcsa_gym.study.results.rounding import rounded_values
from hcsa_gym.study.results.summary import Outcome


def edge_notes(tuned: Sequence[Outcome], about: Mapping[str, Any]) -> list[str]:
    """A sentence for each winner at an end of its grid that is clearly ahead of its inner neighbour."""
    contests: dict[tuple[str, str], list[Outcome]] = {}
    for outcome in tuned:
        if outcome.agent in about:
            contests.setdefault((outcome.agent, outcome.env), []).append(outcome)
    edges = Counter(
        (agent, *edge)
        for (agent, _), rivals in contests.items()
        for edge in _edges(rivals, about[agent]["ends"])
    )
    envs = len({outcome.env for outcome in tuned})
    notes = []
    for (agent, key, value, side), count in edges.items():
        where = f" on {count} of {envs} envs" if envs > 1 else ""
        notes.append(
            f"{clipped(agent)}: the best {key}, {rounded_values([value])[0]}, is at the edge of its grid "
            f"and the trend still points outwards{where}. Try {side} values."
        )
    return notes


def pooled(tuned: Sequence[Outcome]) -> list[Outcome]:
    """A suite's contest as if on one env: a configuration's losses average to its log geometric mean."""
    parts: dict[str, list[Outcome]] = {}
    for outcome in tuned:
        if outcome.agent != REFERENCE:
            parts.setdefault(outcome.label, []).append(outcome)
    most = max(map(len, parts.values()), default=0)
    found = []
    for outcomes in parts.values():
        if len(outcomes) == most:  # one that failed somewhere cannot win
            losses = np.array([outcome.losses for outcome in outcomes]) + 1
            means = losses.mean(axis=1, keepdims=True)
            log_losses = np.log(means) + losses / means - 1
            found.append(outcomes[0]._replace(env="", losses=log_losses.mean(axis=0)))
    return found


def _edges(rivals: list[Outcome], ends: Mapping[str, list[float]]) -> Iterator[tuple[str, float, str]]:
    best = min(rivals, key=lambda outcome: outcome.losses.mean())
    for key, value in best.all_settings.items():
        numeric = [o for o in rivals if is_number(o.all_settings.get(key))]
        line = [o for o in numeric if o.all_settings | {key: value} == best.all_settings]
        line.sort(key=lambda outcome: outcome.all_settings[key])
        if len(line) < 2 or not is_number(value) or value in ends.get(key, [0]):
            continue
        for end, neighbour, side in ((line[0], line[1], "smaller"), (line[-1], line[-2], "larger")):
            log_variance = variance_of_difference(neighbour.sampling_error, end.sampling_error)
            gain, least, _ = mean_interval(neighbour.losses - end.losses, log_variance=log_variance)
            if end is best and (least if len(best.losses) > 1 else gain) > 0:
                yield key, value, side

"""A tuned setting at the edge of its grid would probably be beaten by a wider grid."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from agents.common import clipped, some
from hcsa_gym.choices.syntax import grouped, rounded_values
from hcsa_gym.intervals import mean_interval
from hcsa_gym.loop.sampling_error import variance_of_difference
from hcsa_gym.study.experiment.plan import REFERENCE
from hcsa_gym.study.experiment.suite import MINIMAX, classmates, ratio, row_name
from hcsa_gym.study.results.grid import is_number
from hcsa_gym.study.results.manifest import AgentEntry
from hcsa_gym.study.results.summary import EnvEntry, Outcome


def edge_notes(
    tuned: Sequence[Outcome], about: Mapping[str, AgentEntry], env_names: Mapping[str, str]
) -> list[str]:
    """Return a sentence for each winner at an end of its grid that is clearly ahead of its neighbour."""
    contests = grouped((one for one in tuned if one.agent in about), lambda one: (one.agent, one.env))
    edges: dict[tuple[str, str, float, str], list[str]] = {}
    for (agent, env), rivals in contests.items():
        for edge in _edges(rivals, about[agent].ends):
            edges.setdefault((agent, *edge), []).append(env_names.get(env, "the suite"))
    notes = []
    for (agent, key, value, side), envs in edges.items():
        notes.append(
            f"{clipped(agent)}: the best {key}, {rounded_values([value])[0]}, is at the edge of its grid "
            f"and the trend still points outwards on {some(envs)}. Try {side} values."
        )
    return notes


def pooled(tuned: Sequence[Outcome], envs: Sequence[EnvEntry], version: int | str | None) -> list[Outcome]:
    """Pool a suite's contest as one env, on which a configuration's mean loss is what the suite ranks by."""
    parts = grouped(tuned, lambda one: row_name(one.agent, one.label))
    references = np.array([outcome.losses.mean() for outcome in parts.pop(REFERENCE, [])])
    # One that failed somewhere cannot win.
    most = len(envs) if version == MINIMAX else max(map(len, parts.values()), default=0)
    found = []
    for outcomes in (outcomes for outcomes in parts.values() if len(outcomes) == most):
        losses = np.array([outcome.losses for outcome in outcomes])
        if version == MINIMAX:
            worst_references = references[classmates(version, [env.tags for env in envs])].max(axis=0)
            scores = ratio(losses, worst_references[:, None])
            by_seed = scores[scores.mean(axis=1).argmax()]
        else:  # the log of the geometric mean, to first order in each seed
            means = losses.mean(axis=1, keepdims=True) + 1
            by_seed = (np.log(means) + (losses + 1) / means - 1).mean(axis=0)
        found.append(outcomes[0]._replace(env="", losses=by_seed))
    return found


def _edges(rivals: list[Outcome], ends: Mapping[str, list[float]]) -> Iterator[tuple[str, float, str]]:
    best = min(rivals, key=lambda outcome: outcome.losses.mean())
    for key, value in best.all_settings.items():
        if not is_number(value) or value in ends.get(key, [0]):
            continue
        alike = [one for one in rivals if one.all_settings | {key: value} == best.all_settings]
        numbers = [(number, one) for one in alike if is_number(number := one.all_settings.get(key))]
        line = [one for _, one in sorted(numbers, key=lambda pair: pair[0])]
        if len(line) < 2:
            continue
        for end, neighbour, side in ((line[0], line[1], "smaller"), (line[-1], line[-2], "larger")):
            log_variance = variance_of_difference(neighbour.sampling_error, end.sampling_error)
            gain, least, _ = mean_interval(neighbour.losses - end.losses, log_variance=log_variance)
            if end is best and (least if len(best.losses) > 1 else gain) > 0:
                yield key, value, side

"""A sweep follows the final regret along one env setting, and fits the exponent with which it grows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, Ints, some, unknown, whole_number
from hcsa_gym.choices.syntax import as_text, grouped, rounded_settings
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.grid import is_number, stem, value_of, varying_keys
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.summary import EnvEntry, Outcome, Row
from hcsa_gym.trace import Trace

_FIGURES = ("exponent", "ci_low", "ci_high")
_FITTED_ROUNDS = 21  # over one factor of ten, these are the logarithmic checkpoints


class Sweep(NamedTuple):
    """A sweep's envs differ in one setting, and come in the order of its values if those are numbers."""

    title: str
    envs: list[EnvEntry]
    values: list[Any]
    held: dict[str, object]  # the settings that tell it from the other sweeps

    def outcomes(self, series: Series) -> list[Outcome]:
        """Return a series' outcomes, on those of the envs where it has one."""
        return [series.outcomes[env.label] for env in self.envs if env.label in series.outcomes]

    def points(self, series: Series) -> tuple[list[Any], Floats]:
        """Return the values at which a series has results, and its scores there as (seeds, values)."""
        values = [v for v, env in zip(self.values, self.envs, strict=True) if env.label in series.outcomes]
        return values, np.array([outcome.scores for outcome in self.outcomes(series)]).T

    def log_variances(self, series: Series) -> Floats:
        """Return what a log's sampling error adds to the variance of each of a series' points."""
        return np.array([outcome.log_variance * outcome.unit**2 for outcome in self.outcomes(series)])

    def fit(self, series: Series) -> tuple[float, float, float] | None:
        """Fit a series' ``exponent``, but not on a log, whose sampling error the interval would miss."""
        return None if self.log_variances(series).any() else exponent(*self.points(series))


def swept_key(envs: Sequence[EnvEntry], wanted: str | None) -> str:
    """Return the setting that was asked for, or the only one that was varied."""
    keys, given = varying_keys(envs), varying_keys(envs, only_given=True)
    if not keys:
        raise ValueError(
            'A sweep needs envs that differ in a setting, as with env_grid={"dim": [5, 10, 20]}.'
        )
    if wanted is None and len(given or keys) > 1:
        raise ValueError(f"Several settings vary. Give x= as one of: {some(given or keys)}.")
    if wanted is not None and wanted not in keys:
        raise ValueError(unknown("varying setting", wanted, keys))
    return wanted or (given or keys)[0]


def sweeps(envs: Sequence[EnvEntry], key: str) -> list[Sweep]:
    """Return a sweep for each combination of the other settings or, if they move with this one, each id."""
    envs = [env for env in envs if value_of(env, key) is not None]
    others = [other for other in varying_keys(envs, only_given=True) if other != key]
    groups = _grouped(envs, others)
    if len(groups) == len(envs) and _are_apart(by_id := _grouped(envs, []), key):
        groups, others = by_id, []
    firsts = [{other: value_of(group[0], other) for other in others} for group in groups]
    held = [{other: value for other, value in first.items() if value is not None} for first in firsts]
    stems = [stem(group[0]) if len(set(map(stem, group))) == 1 else group[0].id for group in groups]
    found = []
    for group, fixed, name, settings in zip(groups, held, stems, rounded_settings(held), strict=True):
        if all(is_number(value_of(env, key)) for env in group):
            group = sorted(group, key=lambda env: value_of(env, key))
        title = ", ".join([name, *settings] if len(set(stems)) > 1 or not settings else settings)
        if moving := [other for other in varying_keys(group, only_given=True) if other != key]:
            title += f", where {some(moving)} {'changes' if len(moving) == 1 else 'change'} too"
        found.append(Sweep(title, group, [value_of(env, key) for env in group], fixed))
    return found


def is_positive(envs: Sequence[EnvEntry], key: str) -> bool:
    """Return whether all of a setting's values are numbers above zero, and so have logarithms."""
    values = (value_of(env, key) for env in envs)
    return all(value is None or (is_number(value) and value > 0) for value in values)


def _grouped(envs: Sequence[EnvEntry], keys: Sequence[str]) -> list[list[EnvEntry]]:
    return list(grouped(envs, lambda env: (env.id, *(as_text(value_of(env, key)) for key in keys))).values())


def _are_apart(groups: list[list[EnvEntry]], key: str) -> bool:
    return all(len({as_text(value_of(env, key)) for env in group}) == len(group) for group in groups)


def exponent(values: Sequence[float], scores: Floats) -> tuple[float, float, float] | None:
    """Fit the slope of log mean on log value, with its 95% interval. Return None if a log is undefined.

    The interval is the jackknife's, over seeds. So it keeps them paired across envs, and says nothing
    of whether the points lie on a line.
    """
    if not all(is_number(value) and value > 0 for value in values) or len(set(values)) < 2:
        return None
    means = scores.mean(axis=0)
    if means.min() <= 0:
        return None
    centred = np.log(values) - np.log(values).mean()
    weights = centred / (centred @ centred)
    slope = float(np.log(means) @ weights)
    seeds = len(scores)
    with np.errstate(divide="ignore", invalid="ignore"):  # one seed may hold all of a regret
        without_each = np.log((scores.sum(axis=0) - scores) / max(seeds - 1, 1)) @ weights
        _, low, high = mean_interval(slope + (seeds - 1) * (without_each.mean() - without_each))
    return slope, float(low), float(high)


def exponent_rows(envs: Sequence[EnvEntry], series: Sequence[Series], wanted: str | None) -> list[Row]:
    """Return a row for each sweep and series. The figures are NaN where a mean is not above zero."""
    key = swept_key(envs, wanted)
    if not is_positive(envs, key):
        raise ValueError(
            f"An exponent needs numbers above zero, and {key} has other values. Select with env=."
        )
    return [
        {"x": key, "envs": sweep.title, "agent": line.name}
        | dict(zip(_FIGURES, sweep.fit(line) or [np.nan] * 3, strict=True))
        for sweep in sweeps(envs, key)
        for line in series
    ]


def round_exponent_rows(findings: Findings, envs: Sequence[EnvEntry], first: int | None) -> list[Row]:
    """Return a row for each env and series, with the exponent of its regret from the round ``first`` on."""
    rows: list[Row] = []
    for env in envs:
        start = max(env.horizon // 10, 1)
        if first is not None:
            start = whole_number("first_round", first, at_most=env.horizon - 1)
        for line in findings.series:
            if env.label in line.outcomes:
                figures = _round_exponent(findings.trace(line.outcomes[env.label]), start) or [np.nan] * 3
                names: Row = {"x": "round", "envs": env.label, "agent": line.name}
                rows.append(names | dict(zip(_FIGURES, figures, strict=True)))
    return rows


def _round_exponent(trace: Trace, start: int) -> tuple[float, float, float] | None:
    if trace.cumulative_regret is None:
        return None
    fitted = _evenly_in_the_logarithm(trace.rounds, start)
    if len(fitted) < 2:
        raise ValueError(
            f"An exponent needs two checkpoints from round {start:,} on. "
            'Run with more checkpoints, or with checkpoints="log".'
        )
    return exponent(trace.rounds[fitted].tolist(), trace.cumulative_regret[:, fitted])


def _evenly_in_the_logarithm(rounds: Ints, start: int) -> Ints:
    """Return the indices of checkpoints from ``start`` on. All evenly spaced ones would favour the end."""
    late = np.flatnonzero(rounds >= start)
    wanted = np.geomspace(start, rounds[-1], _FITTED_ROUNDS)
    nearest = np.abs(np.log(rounds[late] / wanted[:, None])).argmin(axis=1)
    return np.unique(late[nearest])

"""An experiment's envs are named, selected and laid out by the settings in which they differ."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

from agents.common import brief, some, unknown
from hcsa_gym.choices.syntax import as_text, numbered, plain, rounded_settings, varying_settings
from hcsa_gym.study.results.summary import EnvEntry

_MOST_COLUMNS = 8

EnvSelection = str | Sequence[str] | Mapping[str, object] | None


def value_of(env: EnvEntry, key: str) -> Any:
    """Return a setting's value as given, or else its default. It is None if the env lacks the setting."""
    return env.horizon if key == "horizon" else env.settings.get(key, env.all_settings.get(key))


def is_number(value: object) -> TypeGuard[float]:
    """Return whether a value is a number, which true and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def varying_keys(envs: Sequence[EnvEntry], only_given: bool = False) -> list[str]:
    """Return the settings that differ: those given and, unless ``only_given``, plain ones that all have."""
    keys = [key for env in envs for key in env.settings]
    if not only_given:
        for key in envs[0].all_settings:
            if all(isinstance(env.all_settings.get(key), int | float | str) for env in envs):
                keys.append(key)
        keys.append("horizon")
    keys = list(dict.fromkeys(keys))
    return varying_settings([{key: value_of(env, key) for key in keys} for env in envs])


def stem(env: EnvEntry) -> str:
    """Return an env's label without the settings that were added to tell it from its namesakes."""
    return split_settings(env)[0]


def split_settings(env: EnvEntry) -> tuple[str, dict[str, object]]:
    label = env.label
    added: dict[str, object] = {}
    for key, value in reversed(env.settings.items()):
        if label.endswith(ending := f" {key}={as_text(value)}"):
            label = label.removesuffix(ending)
            added = {key: value} | added
    return label, added


def env_names(envs: Sequence[EnvEntry], short: bool = False) -> dict[str, str]:
    """Return each label's name to show. ``short`` leaves out a stem that all share, if settings remain."""
    stems, added = zip(*map(split_settings, envs), strict=True)
    drops_stem = short and len(set(stems)) == 1 and all(added)
    settings = rounded_settings(added)
    names = [
        ", ".join(words) if drops_stem else " ".join([s, *words])
        for s, words in zip(stems, settings, strict=True)
    ]
    return dict(zip((env.label for env in envs), numbered(names), strict=True))


def select_envs(envs: Sequence[EnvEntry], wanted: EnvSelection) -> list[EnvEntry]:
    """Select envs by a label, a list of labels, or a dict of one or more values. None selects all."""
    if wanted is None:
        return list(envs)
    if isinstance(wanted, Mapping):
        chosen = [env for env in envs if all(_matches(env, key, value) for key, value in wanted.items())]
        if not chosen:
            raise ValueError(
                f"No env has the settings {brief(wanted)}. They are: {some(e.label for e in envs)}."
            )
        return chosen
    names = (env_names(envs), env_names(envs, short=True))
    chosen = []
    for name in wanted if isinstance(wanted, list | tuple) and wanted else [wanted]:
        found = [env for env in envs if env.label == name]
        found = found or [env for env in envs if name in (stem(env), *(shown[env.label] for shown in names))]
        if not found:
            raise ValueError(unknown("env", name, [env.label for env in envs]))
        chosen += [env for env in found if env not in chosen]
    return chosen


def _matches(env: EnvEntry, key: str, wanted: object) -> bool:
    value = value_of(env, key)
    wanted = plain(wanted)
    return bool(value == wanted or (isinstance(wanted, list) and value in wanted))


def arranged(envs: Sequence[EnvEntry], keys: Sequence[str]) -> list[list[int]]:
    """Arrange the envs' indices as rows of panels: along the grid of ``keys`` if full, or else in order."""
    settings = [[as_text(value_of(env, key)) for env in envs] for key in keys]
    for lead in ([], [[env.id for env in envs]], [[stem(env) for env in envs]]):
        factors = [factor for factor in [*lead, *settings] if len(set(factor)) > 1]
        combinations = set(zip(*factors, strict=True))
        is_full = len(envs) == len(combinations) == math.prod(len(set(factor)) for factor in factors)
        if is_full and (rows := _along(factors) or _along(factors[::-1])):
            return rows
    columns = len(envs) if len(envs) <= 4 else min(_MOST_COLUMNS, math.ceil(math.sqrt(1.3 * len(envs))))
    columns = math.ceil(len(envs) / math.ceil(len(envs) / columns))  # so that the last row is not bare
    return [list(range(len(envs)))[start : start + columns] for start in range(0, len(envs), columns)]


def _along(factors: list[list[str]]) -> list[list[int]] | None:
    """Lay out the first factors down and the others across, split to be a little wider than tall."""
    count = len(factors[0])
    sizes = [len(set(factor)) for factor in factors]
    widths = [math.prod(sizes[split:]) for split in range(1, len(sizes))]
    widths = [width for width in widths if width <= _MOST_COLUMNS]
    if not widths:
        return None
    columns = min(widths, key=lambda width: abs(math.log(width**2 / count / 1.3)))
    order = sorted(range(count), key=lambda index: [factor.index(factor[index]) for factor in factors])
    return [order[start : start + columns] for start in range(0, count, columns)]

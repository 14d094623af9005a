"""An experiment's envs come from lists and grids, and each gets a label."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.common import brief
from hcsa_gym.choices import syntax
from hcsa_gym.choices.agent_choice import is_pair
from hcsa_gym.choices.env_choice import EnvChoice, choose_env
from hcsa_gym.choices.limits import grid_size, refuse_work
from hcsa_gym.choices.syntax import Grid
from hcsa_gym.errors import each_warning_once


class EnvGrid(NamedTuple):
    """A grid holds an env, and the values that each of its settings takes."""

    env: object
    grid: Grid
    label: str = ""
    tags: tuple[str, ...] = ()
    reference: str = ""

    def choices(self) -> list[EnvChoice]:
        """Return one choice for each combination of the settings."""
        with each_warning_once():
            chosen = [choose_env(self.env, settings) for settings in syntax.combinations(self.grid)]
        return [replace(one, label=self.label, tags=self.tags, reference=self.reference) for one in chosen]


def env_grids(entries: Any, common: Mapping[str, object], grid: Mapping[str, Any]) -> list[EnvGrid]:
    """Make a grid of each env in an entry, a list of entries, or a dict of them by label.

    An entry is an env, or a pair of one and its own settings. Those replace the ``common`` ones.
    """
    if isinstance(entries, Mapping):
        named = [(str(label), entry) for label, entry in entries.items()]
    else:
        is_list = isinstance(entries, list | tuple) and not is_pair(entries)
        named = [("", entry) for entry in (entries if is_list else [entries])]
    grids = []
    for label, entry in named:
        env, settings = entry if is_pair(entry) else (entry, {})
        if isinstance(env, str):
            written, env = syntax.split_label(env)
            label = label or written or ""
        grids.append(EnvGrid(env, merged_grid(dict(common) | dict(settings), grid), label))
    return grids


def merged_grid(fixed: Mapping[str, object], grid: Mapping[str, Any]) -> Grid:
    """Merge settings with one value and settings with several into one grid."""
    if not isinstance(grid, Mapping):
        raise ValueError(f'env_grid must be a dict such as {{"dim": [5, 10]}}, got {brief(grid)}.')
    for key, values in grid.items():
        if key in fixed:
            raise ValueError(f"{brief(key)} is both set and in the grid. Keep one.")
        if not isinstance(values, list | tuple | range) and np.ndim(values) == 0:
            raise ValueError(f"The grid for {brief(key)} must be a list, such as [{brief(values)}].")
    return {key: [value] for key, value in fixed.items()} | dict(grid)


def env_list(grids: Sequence[EnvGrid], agents: int) -> list[EnvChoice]:
    """Count the grids' envs first, and then build and label them."""
    refuse_work(sum(grid_size(grid.grid) for grid in grids), agents)
    return labelled([choice for grid in grids for choice in grid.choices()])


def labelled(envs: Sequence[EnvChoice]) -> list[EnvChoice]:
    """Label each env by its name and the settings in which it differs from its namesakes."""
    labels = {}
    for group in syntax.grouped(envs, lambda env: (env.name, env.label)).values():
        varying = syntax.varying_settings([env.settings for env in group])
        for env in group:
            differing = {key: value for key, value in env.settings.items() if key in varying}
            labels[env] = f"{env.label or env.name} {syntax.settings_text(differing)}".strip()
    unique = syntax.numbered(labels[env] for env in envs)
    return [replace(env, label=label) for env, label in zip(envs, unique, strict=True)]

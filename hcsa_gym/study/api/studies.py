"""``compare`` and ``run_file``: a study, from Python."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from hcsa_gym.study.api.conducting import conduct
from hcsa_gym.study.api.repeating import call_text, compare_command
from hcsa_gym.study.api.results import Results
from hcsa_gym.study.execution.runner import Resources
from hcsa_gym.study.experiment.env_list import env_grids, env_list, merged_grid
from hcsa_gym.study.experiment.plan import Experiment, agent_list, seed_list, seeds_apart
from hcsa_gym.study.experiment.toml_file import read_experiment
from hcsa_gym.trace import CHECKPOINTS


def compare(
    env: Any,
    agents: Any,
    env_kwargs: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 20,
    out: str | PathLike[str] | None = None,
    *,
    env_grid: Mapping[str, Any] | None = None,
    add: bool = False,
    maths: bool = False,
    tune: bool = False,
    tune_seeds: int | None = None,
    horizon: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoints: int = CHECKPOINTS,
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Results:
    """Run every agent on the same seeds of each env, and rank them.

    Args:
        env: An env id, a problem's class or function, an env object, or a function that makes one.
            Also a pair of one of those and its own settings, a list of them, or a dict of them by label.
        agents: A list of entries, or a dict of them by the name to show. An entry is text such as
            ``"lin_ts:scale=0.1,1"``, a class or factory ``(env, seed=...)``, or a pair of one of
            those and a dict of settings, in which a list is a grid and a tuple is one value.
        env_kwargs: Settings for every env.
        seeds: A count, from seed 0 on, or the seeds themselves.
        out: The results folder. Work that it already holds is not repeated. Without one, nothing
            is kept and there is no report or dashboard.
        env_grid: A list of values for each setting to vary. Every env runs with every combination.
        add: Keep the agents that ``out`` holds, and put these beside them.
        maths: Draw what labels hold between dollar signs as maths.
        tune: Choose each agent's setting on seeds kept apart, and report only that one.
        tune_seeds: How many of those; by default as many as are reported. Implies ``tune``.
        horizon: Short for ``env_kwargs={"horizon": ...}``.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        checkpoints: The most points that a trace holds; 1,000 by default.
        per_seed_curves: Also write each seed's curves to TensorBoard.
        progress: Show a progress bar.

    Returns:
        The ranking, with its figures, tables and traces.

    Raises:
        AgentError: An agent failed. The others' results are stored, and are its ``results``.
    """
    resources = Resources(jobs, scheduler)
    common = dict(env_kwargs or {}) | ({} if horizon is None else {"horizon": horizon})
    reported = seed_list(seeds)
    tuning = seeds_apart(reported, tune_seeds) if tune or tune_seeds is not None else []
    choices, grids = agent_list(agents), env_grids(env, common, {} if env_grid is None else env_grid)
    envs = env_list(grids, len(choices))
    experiment = Experiment(envs, choices, reported, tuning, checkpoints, maths=bool(maths))
    shown_seeds = len(reported) if reported == list(range(len(reported))) else reported
    shown = {"env_kwargs": common, "env_grid": env_grid, "seeds": shown_seeds, "tune_seeds": len(tuning)}
    shell = compare_command(experiment, grids, agents, out, add)
    command = shell or call_text("compare", env, agents, **shown, add=add)
    return _results(
        experiment, command, resources, out, add=add, per_seed_curves=per_seed_curves, progress=progress
    )


def run_file(
    path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    agents: Any = (),
    env_kwargs: Mapping[str, Any] | None = None,
    env_grid: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] | None = None,
    add: bool = False,
    maths: bool | None = None,
    tune: bool | None = None,
    tune_seeds: int | None = None,
    horizon: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Results:
    """Run an experiment file. The arguments that you give replace what it says.

    Args:
        path: The TOML file; docs/reference/experiments.md has its keys.
        out: The results folder. Work that it already holds is not repeated.
        agents: As in ``compare``, so also classes from a notebook. They join the file's agents.
        env_kwargs: Settings for every env.
        env_grid: A list of values for each setting to vary.
        seeds: A count, or the seeds themselves.
        add: Keep the agents that ``out`` holds, and put these beside them.
        maths: Draw what labels hold between dollar signs as maths.
        tune: Choose each agent's setting on seeds kept apart, and report only that one.
        tune_seeds: How many of those. Implies ``tune``.
        horizon: Short for ``env_kwargs={"horizon": ...}``.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        per_seed_curves: Also write each seed's curves to TensorBoard.
        progress: Show a progress bar.

    Returns:
        The ranking, with its figures, tables and traces.
    """
    resources = Resources(jobs, scheduler)
    common = dict(env_kwargs or {}) | ({} if horizon is None else {"horizon": horizon})
    grid = merged_grid(common, {} if env_grid is None else env_grid)
    seeds = seed_list(seeds) if isinstance(seeds, Iterable) else seeds
    overrides: dict[str, Any] = {"seeds": seeds, "maths": maths, "tune": tune, "tune_seeds": tune_seeds}
    experiment = read_experiment(Path(path).expanduser(), grid, agents, **overrides)
    shown = {"agents": agents, "env_kwargs": common, "env_grid": env_grid, "add": add}
    command = call_text("run_file", path, **shown, **overrides)
    return _results(
        experiment, command, resources, out, add=add, per_seed_curves=per_seed_curves, progress=progress
    )


def _results(
    experiment: Experiment, command: str, resources: Resources, out: Any, **options: bool
) -> Results:
    findings = conduct(dataclasses.replace(experiment, command=command), resources, out, **options)
    for note in findings.edge_notes:
        warnings.warn(note, stacklevel=3)
    return Results(findings)

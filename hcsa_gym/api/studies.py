"""``compare``: an experiment on one env, from Python."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from hcsa_gym.api.conducting import conduct
from hcsa_gym.api.results import Results
from hcsa_gym.execution.runner import Resources
from hcsa_gym.experiment.env_choice import choose_env
from hcsa_gym.experiment.plan import Experiment, agent_list, labelled, seed_list, seeds_apart
from hcsa_gym.experiment.syntax import as_text, plain
from hcsa_gym.shell import shell_command
from hcsa_gym.trace import CHECKPOINTS


def compare(
    env: Any,
    agents: Any,
    env_kwargs: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 20,
    out: str | PathLike[str] | None = None,
    *,
    tune: bool = False,
    tune_seeds: int | None = None,
    horizon: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoints: int = CHECKPOINTS,
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Results:
    """Run every agent on the same seeds of an env, and rank them.

    Args:
        env: An env id, a problem's class or function, an env object, or a function that makes one.
        agents: A list of entries, or a dict of them by the name to show. An entry is text such as
            ``"lin_ts:scale=0.1,1"``, a class or factory ``(env, seed=...)``, or a pair of one of
            those and a dict of settings, in which a list is a grid and a tuple is one value.
        env_kwargs: The env's settings.
        seeds: A count, from seed 0 on, or the seeds themselves.
        out: The results folder. Work that it already holds is not repeated. Without one, nothing
            is kept and there is no report or dashboard.
        tune: Choose each agent's setting on seeds kept apart, and report only that one.
        tune_seeds: How many of those; by default as many as are reported. Implies ``tune``.
        horizon: Short for ``env_kwargs={"horizon": ...}``.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        checkpoints: The most points that a trace holds.
        per_seed_curves: Also write each seed's curves to TensorBoard.
        progress: Show a progress bar.

    Raises:
        AgentError: An agent failed. The others' results are stored, and are its ``results``.
    """
    resources = Resources(jobs, scheduler)
    settings = dict(env_kwargs or {}) | ({} if horizon is None else {"horizon": horizon})
    reported = seed_list(seeds)
    tuning = seeds_apart(reported, tune_seeds) if tune or tune_seeds is not None else []
    experiment = Experiment(
        labelled([choose_env(env, settings)]),
        agent_list(agents),
        reported,
        tuning,
        checkpoints,
        command=_command(env, agents, settings, reported, len(tuning), out),
    )
    return Results(conduct(experiment, resources, out, per_seed_curves=per_seed_curves, progress=progress))


def _command(env: Any, agents: Any, settings: dict[str, Any], seeds: list[int], tuning: int, out: Any) -> str:
    """The shell command with the same effect or, where objects were passed, an outline of the call."""
    is_text = (
        isinstance(env, str) and isinstance(agents, list | tuple) and all(isinstance(a, str) for a in agents)
    )
    if not is_text or seeds != list(range(seeds[0], seeds[0] + len(seeds))) or "<" in as_text(settings):
        tune = f", tune_seeds={tuning}" if tuning else ""
        which = len(seeds) if seeds == list(range(len(seeds))) else seeds
        arguments = f"{plain(env)!r}, {plain(agents)}, env_kwargs={plain(settings)}, seeds={which}{tune}"
        return f"hcsa_gym.compare({arguments})"
    words = ["hcsa-gym", "compare", env]
    words += [word for key, value in settings.items() for word in ("--set", f"{key}={as_text(value)}")]
    words += [word for agent in agents for word in ("--agent", agent)]
    words += ["--seeds", str(len(seeds)), *(["--first-seed", str(seeds[0])] if seeds[0] else [])]
    return shell_command([*words, *(["--tune-seeds", str(tuning)] if tuning else []), "--out", str(out)])

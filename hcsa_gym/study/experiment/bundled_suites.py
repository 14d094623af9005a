"""A bundled suite becomes an experiment: whole, quick, or for the user's agents alone."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from agents.common import MissingExtraError, agent_class, unknown
from hcsa_gym.study.experiment.plan import Experiment, agent_list
from hcsa_gym.study.experiment.suite import ONLY_TAGGED, QUICK_CAUTION, QUICK_TITLE, REFERENCES
from hcsa_gym.study.experiment.toml_file import PACKAGED, read_experiment

FILES = {
    "1": "suite.toml",
    "2": "suite-2.toml",
    "tables": "suite-tables.toml",
    "minimax": "suite-minimax.toml",
}
_QUICK_HORIZON = 500
_QUICK: dict[str, object] = {"seeds": 10, "tune_seeds": 4, "checkpoints": 20}


def suite_experiment(
    version: int | str,
    agents: Sequence[str] = (),
    quick: bool = False,
    only: bool = False,
    tag: str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Experiment:
    """Build a suite's experiment. A user's agent with several settings is tuned as the rivals were."""
    name = str(version)
    is_first = name == "1"
    if name not in FILES:
        raise ValueError(unknown("suite", name, FILES))
    if only and not agents:
        raise ValueError("--only scores the agents that you give. Add --agent my_module.MyAgent.")
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    users = agent_list(agents)
    settings_of = Counter(agent.name for agent in users)
    has_grid = any(count > 1 for count in settings_of.values())
    are_rivals_tuned = not is_first and "tune_seeds" not in given

    only_tagged = "" if tag is None else ONLY_TAGGED + tag

    def adapt(content: dict[str, Any]) -> None:
        content["title"] += only_tagged
        if tag is not None:
            content["env"] = _tagged(content["env"], tag)
        if are_rivals_tuned:
            content["agent"] = _as_tuned(content["agent"])
        if not is_first:
            content["tune"] = has_grid or not are_rivals_tuned
            if quick:
                _shorten_periods(content)
        if only:
            content["agent"] = [{"name": label} for label in REFERENCES if is_first]
            content["tune"] = has_grid
        else:
            content["agent"] = list(filter(_is_installed, content["agent"]))

    if quick:
        given = _QUICK | {"title": f"{QUICK_TITLE}, version {version}: these are not its scores"} | given
    settings = [f"horizon={_QUICK_HORIZON}"] if quick else []
    experiment = read_experiment(PACKAGED / FILES[name], settings, agents, given, adapt)
    untuned = {agent.label for agent in users if settings_of[agent.name] == 1}
    if are_rivals_tuned:  # they stay, even if a user's setting of the same agent does better
        untuned |= {agent.label for agent in experiment.agents} - {agent.label for agent in users}
    caution = (QUICK_CAUTION if quick else "") + only_tagged
    return dataclasses.replace(experiment, untuned=frozenset(untuned), suite_caution=caution)


def _tagged(envs: list[dict[str, Any]], tag: str) -> list[dict[str, Any]]:
    tags = dict.fromkeys(name for env in envs for name in env["tags"])
    if tag not in tags:
        raise ValueError(unknown("tag", tag, tags))
    return [env for env in envs if tag in env["tags"]]


def _shorten_periods(content: dict[str, Any]) -> None:
    """Shorten each drift's period as the horizon is shortened, so that it keeps its number of turns."""
    for env in content["env"]:
        if "period" in env["set"]:
            env["set"]["period"] = env["set"]["period"] * _QUICK_HORIZON // content["set"]["horizon"]


def _as_tuned(agents: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return each rival at its winning setting, which the file keeps in the middle of its first grid."""
    firsts: dict[str, dict[str, object]] = {}
    for agent in agents:
        middle = {key: [values[len(values) // 2]] for key, values in agent.get("grid", {}).items()}
        firsts.setdefault(agent.get("label", agent["name"]), agent | {"grid": middle})
    return list(firsts.values())


def _is_installed(agent: dict[str, Any]) -> bool:
    try:
        agent_class(agent["name"])(dim=1, **agent.get("set", {}))
    except MissingExtraError as error:
        warnings.warn(f"The suite runs without one rival: {error}", stacklevel=2)
        return False
    return True

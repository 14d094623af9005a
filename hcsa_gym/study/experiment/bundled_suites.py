"""The bundled suites as experiments: whole, quick, or for the user's agents alone."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

from agents.common import MissingExtraError, agent_class, unknown
from hcsa_gym.study.experiment.plan import Experiment, agent_list
from hcsa_gym.study.experiment.suite import ONLY_TAGGED, QUICK_TITLE, REFERENCES
from hcsa_gym.study.experiment.toml_file import PACKAGED, read_experiment

FILES = {"1": "suite.toml", "2": "suite-2.toml", "tables": "suite-tables.toml"}
_QUICK_HORIZON = 500
_QUICK = {"seeds": 10, "tune_seeds": 4, "checkpoints": 20}

Table = dict[str, Any]


def suite_experiment(
    version: int | str,
    agents: Sequence[str] = (),
    quick: bool = False,
    only: bool = False,
    tag: str | None = None,
    **overrides: Any,
) -> Experiment:
    """A user's agent with several settings is tuned as the rivals were. ``overrides`` may be None."""
    name, is_first = str(version), str(version) == "1"
    if name not in FILES:
        raise ValueError(unknown("suite", name, FILES))
    if only and not agents:
        raise ValueError("--only scores the agents that you give. Add --agent my_module.MyAgent.")
    given = {key: value for key, value in overrides.items() if value is not None}
    users = agent_list(agents)
    settings_of = Counter(agent.name for agent in users)
    has_grid = any(count > 1 for count in settings_of.values())
    are_rivals_tuned = not is_first and "tune_seeds" not in given

    def adapt(content: Table) -> Table:
        if tag is not None:
            content = _only_tagged(content, tag)
        if not is_first:
            content = _as_tuned(content) if are_rivals_tuned else content
            content = content | {"tune": has_grid or not are_rivals_tuned}
            if quick:
                _shorten_periods(content)
        if only:
            references = [{"name": label} for label in REFERENCES if is_first]
            return content | {"agent": references, "tune": has_grid}
        return content | {"agent": [table for table in content["agent"] if _is_installed(table)]}

    quick_keys = _QUICK | {"title": f"{QUICK_TITLE}, version {version}: these are not its scores"}
    keys, settings = (quick_keys | given, [f"horizon={_QUICK_HORIZON}"]) if quick else (given, [])
    experiment = read_experiment(PACKAGED / FILES[name], settings, agents, adapt, **keys)
    untuned = {agent.label for agent in users if settings_of[agent.name] == 1}
    if are_rivals_tuned:  # they stay, even if a user's setting of the same agent does better
        untuned |= {agent.label for agent in experiment.agents} - {agent.label for agent in users}
    return dataclasses.replace(experiment, untuned=frozenset(untuned))


def _only_tagged(content: Table, tag: str) -> Table:
    tags = dict.fromkeys(name for env in content["env"] for name in env["tags"])
    if tag not in tags:
        raise ValueError(unknown("tag", tag, tags))
    envs = [env for env in content["env"] if tag in env["tags"]]
    return content | {"env": envs, "title": f"{content['title']}{ONLY_TAGGED}{tag}"}


def _shorten_periods(content: Table) -> None:
    """So that a drift keeps its number of turns."""
    for env in content["env"]:
        if "period" in env["set"]:
            env["set"]["period"] = env["set"]["period"] * _QUICK_HORIZON // content["set"]["horizon"]


def _as_tuned(content: Table) -> Table:
    """The file keeps each rival's winning setting in the middle of its first grid."""
    firsts: dict[str, Table] = {}
    for agent in content["agent"]:
        middle = {key: [values[len(values) // 2]] for key, values in agent.get("grid", {}).items()}
        firsts.setdefault(agent.get("label", agent["name"]), agent | {"grid": middle})
    return content | {"agent": list(firsts.values())}


def _is_installed(agent: Table) -> bool:
    try:
        agent_class(agent["name"])(dim=1, **agent.get("set", {}))
    except MissingExtraError as error:
        warnings.warn(f"The suite runs without one rival: {error}", stacklevel=2)
        return False
    return True

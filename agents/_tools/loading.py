"""From a saved file back to an agent."""

import contextlib
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from agents._core.saving import read_agent
from agents._tools.migrations import migrated
from agents.base import Agent
from agents.common import AGENTS, Layout, agent_class, brief, damaged, is_built_in
from agents.common.hooks import refuse_bypassed_hooks
from agents.common.saved_model import SavedModel
from agents.common.trust import Trust
from agents.common.users_code import imported_class
from agents.models.network import Architecture


def load(path: str | PathLike[str] | BinaryIO, *, device: str | None = None, trusted: object = None) -> Agent:
    """Open an agent written by ``save``. docs/reference/saved-files.md says what a file can do.

    Args:
        path: The file's name, or a binary file that is open.
        device: For a network, a PyTorch device. By default the CPU, wherever it was trained.
        trusted: The classes and functions of your own that the file may run, such as
            ``["my_models.Smoother"]``. They are imported, and any other is refused. By default the file may
            run those that you have imported, and a warning names them.

    Returns:
        The agent, which continues exactly where it was saved.
    """
    trust = Trust(trusted)
    with contextlib.ExitStack() as stack:
        if isinstance(path, str | PathLike):
            path = stack.enter_context(Path(path).expanduser().open("rb"))
        name = getattr(path, "name", "The file")
        header, state = read_agent(path, name)
    kind = _agent_class(header["agent"], name, trust)
    settings = _settings(kind, header, name, trust)
    _set_device(kind, settings, name, device)
    try:
        layout = Layout(**header["layout"])
        agent = kind(None, seed=header["seed"], **layout.keywords(), **settings)
        agent.restore_arrays(migrated(agent, int(header["format_version"]), state))
        agent.learned_encoding_mark = header.get("encoding")  # the first release wrote none
        if agent.updates < 0:
            raise ValueError("the count of updates is negative")
    except KeyError as error:
        raise damaged(name, "agent", f"{error} is missing") from error
    except (ValueError, TypeError, IndexError, RecursionError) as error:
        raise damaged(name, "agent", str(error).rstrip(".")) from error
    return agent


def _agent_class(agent_name: str, file_name: str, trust: Trust) -> type[Agent]:
    trust.import_if_trusted(agent_name)
    kind = agent_class(agent_name) if agent_name in AGENTS else imported_class(Agent, agent_name)
    if kind is None:
        advice = Trust.advice_on_importing([agent_name])
        raise ValueError(f"{file_name} holds the unknown agent {brief(agent_name)}. {advice}")
    refuse_bypassed_hooks(kind, kind.bypassed_hooks)  # now, so that it is not taken for a damaged file
    return kind


def _settings(kind: type[Agent], header: dict[str, Any], file_name: str, trust: Trust) -> dict[str, Any]:
    """Return the agent's settings, with its reward model built if all that the file names may run."""
    settings = header.get("settings")
    if not isinstance(settings, dict):
        raise damaged(file_name, "agent", "its header has no settings")
    outside_names = [] if is_built_in(kind) else [header["agent"]]
    if "reward_model" not in settings or "reward_model" in kind.declared_settings:
        trust.check(file_name, outside_names, {})
        return settings
    unbuildable = f"{file_name} holds a reward model that cannot be built"
    try:
        model = SavedModel(str(settings["reward_model"]), trust)
    except ValueError as error:
        raise ValueError(f"{unbuildable}: {error}") from error
    trust.check(file_name, outside_names + model.outside_names, model.doubts)
    try:
        return settings | {"reward_model": model.build()}
    except ValueError as error:
        raise ValueError(f"{unbuildable}: {error}") from error


def _set_device(kind: type[Agent], settings: dict[str, Any], file_name: str, device: str | None) -> None:
    """Put a network on the device, whether the agent has that setting or its reward model does."""
    model = settings.get("reward_model")
    if issubclass(kind, Architecture):
        settings["device"] = device or "cpu"
    elif isinstance(model, Architecture):
        settings["reward_model"] = type(model)(**model.resolved_settings | {"device": device or "cpu"})
    elif device is not None:
        raise ValueError(f"{file_name} holds an agent that has no device. Leave device= out.")
    if device:
        kind(dim=1, **settings)  # so that a missing device is not taken for a damaged file

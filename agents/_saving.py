"""Saved agents: an .npz of plain arrays, with a JSON header. Opening one never runs code."""

import dataclasses
import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents._registry import AGENTS, agent_class, name_of
from agents._state import Arrays, below
from agents._system import replacing

if TYPE_CHECKING:
    from agents.base import Agent

FORMAT_VERSION = 1


def save(agent: "Agent", path: str | PathLike[str]) -> None:
    header = {
        "format_version": FORMAT_VERSION,
        "agent": name_of(type(agent)),
        "settings": agent._settings,
        "layout": dataclasses.asdict(agent._layout),
        "seed": agent._seeds if agent._batched else agent._seeds[0],
    }
    arrays: dict[str, Any] = {f"state.{name}": array for name, array in agent._state().items()}
    with replacing(Path(path)) as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: str | PathLike[str]) -> "Agent":
    """Open an agent written by ``save``. A class of your own must be imported first."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].item())
            version, name = int(header["format_version"]), str(header["agent"])
        except Exception as error:  # a damaged archive can fail in any layer of the reader
            raise _damaged(path, "it is not a complete archive with a header") from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade hcsa-gym."
        )
    kind = _class_named(name, path)
    try:
        agent = kind(None, seed=header["seed"], **header["layout"], **header["settings"])
        agent._restore(_checked(below("state", arrays)))
    except KeyError as error:
        raise _damaged(path, f"{error} is missing") from error
    except (ValueError, TypeError, IndexError) as error:
        raise _damaged(path, str(error).rstrip(".")) from error
    return agent


def _checked(state: Arrays) -> Arrays:
    for name, array in state.items():
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            raise ValueError(f"{name} holds values that are not numbers")
    if state["updates"] < 0:
        raise ValueError("the count of updates is negative")
    return state


def _damaged(path: str | PathLike[str], reason: str) -> ValueError:
    return ValueError(f"{path} is damaged or is not a saved agent: {reason}. Save the agent again.")


def _class_named(name: str, path: str | PathLike[str]) -> type["Agent"]:
    from agents.base import Agent

    def descendants(kind: type[Agent]) -> Iterator[type[Agent]]:
        for child in reversed(kind.__subclasses__()):
            yield child
            yield from descendants(child)

    if name in AGENTS:
        return agent_class(name)
    for kind in descendants(Agent):
        if name_of(kind) == name:
            return kind
    raise ValueError(f"{path} holds the unknown agent {name!r}. Import the class before you load it.")

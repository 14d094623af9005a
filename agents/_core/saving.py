"""The format of a saved agent: an .npz of plain arrays, with a JSON header."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from agents._core.state import Arrays, below
from agents.common import damaged, read_archive, refuse_newer_format, replacing

FORMAT_VERSION = 3


def write_agent(path: str | PathLike[str], header: Mapping[str, object], state: Arrays) -> None:
    """Write the whole file, or leave the earlier one."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header})
    arrays: dict[str, Any] = {f"state.{name}": array for name, array in state.items()}
    with replacing(Path(path).expanduser()) as file:
        np.savez(file, header=np.array(text), **arrays)


def read_agent(file: BinaryIO, path: object) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the state. ``path`` is what an error calls the file."""
    header, arrays = read_archive(file, path, "agent")
    if header.get("format") == "hcsa-gym policy":
        raise ValueError(f"{path} is a saved Policy. Open it with hcsa_gym.Policy.load.")
    refuse_newer_format(path, header["format_version"], FORMAT_VERSION)
    if not isinstance(header.get("agent"), str) or header["format_version"] < 1:
        raise damaged(path, "agent", "its header names no agent and format")
    state = below("state", arrays)
    for name, array in state.items():
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            raise damaged(path, "agent", f"{name} holds values that are not numbers")
    return header, state

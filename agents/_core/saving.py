"""The format of a saved agent: an .npz of plain arrays, with a JSON header. Opening one never runs code."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from agents._core.state import Arrays, below
from agents.common import clipped, refuse_newer_format, replacing

FORMAT_VERSION = 1


def write_agent(path: str | PathLike[str], header: dict[str, Any], state: Arrays) -> None:
    """Write the whole file, or leave the earlier one."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header})
    arrays: dict[str, Any] = {f"state.{name}": array for name, array in state.items()}
    with replacing(Path(path)) as file:
        np.savez(file, header=np.array(text), **arrays)


def read_agent(path: str | PathLike[str]) -> tuple[dict[str, Any], Arrays]:
    """The header and the state."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].item())
            is_policy = header.get("format") == "hcsa-gym policy"
            version = int(header["format_version"])
            if not is_policy:
                header["agent"] = str(header["agent"])
        except Exception as error:  # a damaged archive can fail in any layer of the reader
            raise damaged(path, "it is not a complete archive with a header") from error
    if is_policy:
        raise ValueError(f"{path} is a saved Policy. Open it with hcsa_gym.Policy.load.")
    refuse_newer_format(path, version, FORMAT_VERSION)
    state = below("state", arrays)
    for name, array in state.items():
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            raise damaged(path, f"{name} holds values that are not numbers")
    return header, state


def damaged(path: str | PathLike[str], reason: str) -> ValueError:
    """The error for a file that cannot be opened."""
    return ValueError(
        f"{path} is damaged or is not a saved agent: {clipped(reason, 300)}. Save the agent again."
    )

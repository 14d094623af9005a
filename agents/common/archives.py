"""What the files of agents and of policies share: an .npz with a JSON header, read with no pickle."""

import json
from typing import Any, BinaryIO

import numpy as np

from agents.common.messages import clipped


def read_archive(file: BinaryIO, path: object, what: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header, which has a ``format_version``, and the other arrays."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = dict(json.loads(arrays.pop("header").item()))
        return header | {"format_version": int(header["format_version"])}, arrays
    except Exception as error:  # a damaged archive can fail in any layer of the reader
        raise damaged(path, what, "it is not a complete archive with a header") from error


def damaged(path: object, what: str, reason: str) -> ValueError:
    """Return the error for a file that cannot be opened."""
    return ValueError(f"{path} is damaged or is not a saved {what}: {clipped(reason, 300)}. Save it again.")


def refuse_newer_format(path: object, version: int, newest: int) -> None:
    """Refuse a file or folder from a later release."""
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {newest}. Upgrade hcsa-gym."
        )

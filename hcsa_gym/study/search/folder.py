"""A search's folder keeps every run that has been played, so that the same call goes on from there."""

import contextlib
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, replacing
from hcsa_gym.study.results.store import Store


class Played(NamedTuple):
    """Both arrays start with the axes (runs, checkpoints), and sum the rounds so far."""

    regrets: Floats
    plays: Floats  # of each arm of each set. It has no columns unless they were asked for


class SearchFolder(Store):
    """docs/reference/worst-case.md gives its format."""

    format, manifest_name, traces_name = "hcsa-gym searches", "worst-case.json", "trials"

    def keep(self, key: str, played: Played) -> None:
        arrays: dict[str, Any] = played._asdict()
        with replacing(self._path(key), survives_power_loss=False, follows_link=False) as file:
            np.savez_compressed(file, **arrays)

    def kept(self, key: str) -> Played | None:
        """Return what was kept under a key. A damaged file counts as absent, and is played again."""
        damage = (ValueError, EOFError, OSError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error)
        with contextlib.suppress(*damage), self._path(key).open("rb") as file:
            archive = np.load(file, allow_pickle=False)
            return Played(archive["regrets"], archive["plays"])
        return None

    def _path(self, key: str) -> Path:
        return self.folder / self.traces_name / key / "from-0.npz"

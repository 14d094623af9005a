"""A store guards a results folder and holds its traces. docs/reference/results.md gives the format."""

import contextlib
import hashlib
import json
import re
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from agents.common import Floats, refuse_newer_format, replacing
from hcsa_gym.trace import METRICS, Counted, Trace, measures

FORMAT_VERSION = 1
_COUNTED = ("counted_rows", "counted_rewards")
_CLUSTERS = "counted_clusters"
_SCALAR_NAMES, _SCALARS = "scalar_names", "scalars"
_LOCK = ".hcsa-gym.lock"
# What systems, editors and git leave in a folder that a user regards as empty.
_LITTER = re.compile(
    r"\.(DS_Store|_.*|localized|directory|gitkeep|gitignore|keep|ipynb_checkpoints|hcsa-gym\.lock|.*\.partial)"
    r"|(eh)?thumbs\.db|desktop\.ini|Icon\r|lost\+found",
    re.IGNORECASE,
)
RECOVERY = "Run the experiment's command again: it reuses the stored traces."


class Runs(NamedTuple):
    """Runs are one pairing's traces, a row for each seed, and the seconds that the agent took for each."""

    seeds: list[int]
    trace: Trace
    seconds: Floats
    batch: Floats  # the rounds of all runs in an average call. Older folders do not say, and have NaN


class Store:
    """A store reads and writes the manifest and the traces. Each file is whole or absent."""

    # Another kind of folder has other names, so that neither is mistaken for the other.
    format, manifest_name, traces_name = "hcsa-gym results", "experiment.json", "traces"

    def __init__(self, folder: Path) -> None:
        self.folder = folder.expanduser()
        self._is_kept = True

    @classmethod
    def temporary(cls) -> "Store":
        """Make a store in a folder that lasts as long as the store does."""
        store = cls(Path(tempfile.mkdtemp(prefix="hcsa-gym-")))
        store._is_kept = False
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
        return store

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against other commands. The system frees the lock if this process dies."""
        self._refuse_foreign()
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.folder / _LOCK, timeout=0)
        try:
            held = lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"Another command is writing to {self.folder}. Wait for it to end, or choose another folder."
            ) from None
        with held:
            for leftover in self.folder.rglob(f".{'[0-9a-f]' * 32}.partial"):
                leftover.unlink()
            if self._valid_manifest() is None:
                with contextlib.suppress(FileNotFoundError):  # kept, since it may still tell the command
                    path = self.folder / self.manifest_name
                    path.replace(path.with_suffix(".damaged.json"))
                self.write_manifest({"complete": False})
            yield

    def read_manifest(self) -> dict[str, Any]:
        """Read the manifest as it stands in the file, finished or not."""
        manifest = self._valid_manifest()
        if manifest is not None:
            return manifest
        path = self.folder / self.manifest_name
        if self._shows_our_work():
            raise ValueError(f"{path} is {'damaged' if path.exists() else 'missing'}. {RECOVERY}")
        if path.exists():
            raise ValueError(f"{path} is not from hcsa-gym. Choose another folder.")
        raise ValueError(f"{self.folder} is not a results folder: it has no {self.manifest_name}.")

    def _valid_manifest(self) -> dict[str, Any] | None:
        try:
            manifest: dict[str, Any] = json.loads((self.folder / self.manifest_name).read_bytes())
            is_ours = manifest["format"] == self.format
            version = int(manifest["format_version"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, RecursionError):
            return None
        if not is_ours:
            return None
        refuse_newer_format(self.folder, version, FORMAT_VERSION)
        return manifest

    def write_manifest(self, content: Mapping[str, object]) -> None:
        manifest = {"format": self.format, "format_version": FORMAT_VERSION, **content}
        with replacing(self.folder / self.manifest_name, self._is_kept, follows_link=False) as file:
            file.write(json.dumps(manifest, indent=1).encode() + b"\n")

    def add(self, key: str, runs: Runs) -> None:
        name = f"from-{runs.seeds[0]}-{hashlib.sha256(repr(runs.seeds).encode()).hexdigest()[:8]}.npz"
        counted = dict(zip(_COUNTED, runs.trace.counted or (), strict=False))
        metrics: dict[str, Any] = measures(runs.trace) | counted
        if runs.trace.counted_clusters is not None:
            metrics[_CLUSTERS] = runs.trace.counted_clusters
        if scalars := runs.trace.scalars:
            metrics |= {_SCALAR_NAMES: list(scalars), _SCALARS: np.stack(list(scalars.values()), axis=1)}
        metrics |= {"seconds": runs.seconds, "batch": runs.batch}
        with replacing(
            self.folder / self.traces_name / key / name, self._is_kept, follows_link=False
        ) as file:
            np.savez(file, seeds=runs.seeds, rounds=runs.trace.rounds, **metrics)

    def missing(self, key: str, seeds: Sequence[int]) -> list[int]:
        stored = {seed for arrays in self._files(key) for seed in arrays["seeds"].tolist()}
        return [seed for seed in seeds if seed not in stored]

    def read(self, key: str, seeds: Sequence[int]) -> Runs:
        rows = {seed: row for row, seed in enumerate(seeds)}
        found = np.zeros(len(seeds), dtype=bool)
        merged: dict[str, Floats] = {}
        scalars: dict[str, Floats] = {}
        for arrays in self._files(key):
            wanted = [(i, rows[seed]) for i, seed in enumerate(arrays["seeds"].tolist()) if seed in rows]
            if not wanted:
                continue
            sources, targets = map(list, zip(*wanted, strict=True))
            found[targets] = True
            rounds = arrays["rounds"]
            for name in arrays.keys() & {*METRICS, *_COUNTED, _CLUSTERS, "seconds", "batch"}:
                if name not in merged:
                    merged[name] = np.full((len(seeds), *arrays[name].shape[1:]), np.nan)
                merged[name][targets] = arrays[name][sources]
            for index, name in enumerate(map(str, arrays.get(_SCALAR_NAMES, ()))):
                values = scalars.setdefault(name, np.full((len(seeds), len(rounds)), np.nan))
                values[targets] = arrays[_SCALARS][sources, index]
        if not found.all():
            raise ValueError(
                f"The traces in {self.folder / self.traces_name / key} are missing or damaged for seed "
                f"{seeds[int(found.argmin())]}. Run the experiment's command again to restore them."
            )
        metrics: dict[str, Any] = {name: merged.get(name) for name in METRICS}
        if merged.keys() >= {*_COUNTED}:
            metrics["counted"] = Counted(merged[_COUNTED[0]].astype(np.int32), merged[_COUNTED[1]])
        if _CLUSTERS in merged:
            metrics[_CLUSTERS] = merged[_CLUSTERS].astype(np.int32)
        batch = merged.get("batch", np.full(len(seeds), np.nan))
        return Runs(list(seeds), Trace(rounds, **metrics, scalars=scalars), merged["seconds"], batch)

    def _files(self, key: str) -> Iterator[dict[str, Any]]:
        """Yield the arrays of a key's files. Damaged files count as absent, so a rerun replaces them."""
        for path in sorted((self.folder / self.traces_name / key).glob("*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                    arrays = dict(archive)
            except (ValueError, EOFError, OSError, RuntimeError, zipfile.BadZipFile):
                continue
            if {"seeds", "seconds", "rounds", "cumulative_reward"} <= arrays.keys():
                yield arrays

    def has_lost_its_manifest(self) -> bool:
        """Return whether the folder holds our work, but no record of what that is."""
        return self._valid_manifest() is None and self._shows_our_work()

    def _shows_our_work(self) -> bool:
        """Return whether the folder is ours, whatever has become of its manifest."""
        path = self.folder / self.manifest_name
        has_traces = any(self.folder.glob(f"{self.traces_name}/{'[0-9a-f]' * 24}/from-*.npz"))
        return has_traces or (path.is_file() and self.format.encode() in path.read_bytes()[:100])

    def _refuse_foreign(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file. Choose a new or empty folder for the results.")
        if not self.folder.exists() or self._valid_manifest() is not None or self._shows_our_work():
            return
        for path in self.folder.iterdir():
            if not _LITTER.fullmatch(path.name):
                raise ValueError(
                    f"{self.folder} holds files that are not {self.format}, such as {path.name}. "
                    "Choose a new or empty folder."
                )

"""A saved policy: an .npz with a JSON header and the agent's own file."""

import io
import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import agents
from agents.common import damaged, read_archive, refuse_newer_format, replacing
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import CatalogueRounds, form_of
from hcsa_gym.offline.policy.learned_rows import LearnedRows
from hcsa_gym.offline.policy.reward_range import RewardRange

FORMAT_VERSION = 1
_FORMAT = "hcsa-gym policy"
_ITEM_ARRAYS = ("item_numbers", "item_ones")


class PolicyState(NamedTuple):
    """All that a policy is."""

    agent: agents.Agent
    encoding: Encoding
    arms: list[str]
    learned_rows: LearnedRows = LearnedRows()
    minimises: bool = False  # whether outcomes are costs. The agent learns minus those
    offer_setting: Any = None  # the available= that finds the offers among rows
    catalogue: Features | None = None  # each arm's, if the encoding is that of a log with items=
    reward_range: RewardRange | None = None  # of the rewards learned. Files of earlier versions lack it


def write_policy(path: Path, state: PolicyState) -> None:
    """Write the whole file, or leave the earlier one."""
    header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "encoding": state.encoding.as_json()}
    header |= {"arms": state.arms, "learned_rows": [array.tolist() for array in state.learned_rows]}
    header |= {"minimises": state.minimises, "available": state.offer_setting}
    header |= {"reward_range": state.reward_range}
    if state.catalogue is not None:
        header["learned_levels"] = [int(at) for levels in state.catalogue.learned_levels for at in levels]
    with tempfile.TemporaryDirectory() as folder:
        state.agent.save(Path(folder) / "agent.npz")
        agent = np.fromfile(Path(folder) / "agent.npz", np.uint8)
    with replacing(path) as file:
        items: Any = {} if state.catalogue is None else dict(zip(_ITEM_ARRAYS, state.catalogue, strict=False))
        np.savez_compressed(file, header=np.array(json.dumps(header)), agent=agent, **items)


def read_policy(path: Path, trusted: Any) -> PolicyState:
    """An error says whether the file is damaged, newer, or something else."""
    with path.open("rb") as file:
        header, arrays = read_archive(file, path, "Policy")
    if header.get("format") != _FORMAT:
        raise ValueError(
            f"{path} is not a saved Policy. If it is an agent alone, join it to its table with "
            "hcsa_gym.Policy(agents.load(path), env), and save that."
        )
    refuse_newer_format(path, header["format_version"], FORMAT_VERSION)
    inner = io.BytesIO(arrays["agent"].tobytes() if "agent" in arrays else b"")
    inner.name = f"The agent in {path}"
    agent = agents.load(inner, trusted=trusted)
    try:
        arms, (prints, counts) = [str(name) for name in header["arms"]], header["learned_rows"]
        rows = LearnedRows(np.array(prints, np.uint64), np.array(counts, np.int64).reshape(len(prints)))
        encoding = Encoding.from_json(header["encoding"])
        if encoding.mark(arms) != agent.learned_encoding_mark:
            raise ValueError("its encoding is not its agent's")
        catalogue = _catalogue(arrays, encoding, len(arms), header.get("learned_levels"))
        ends = header.get("reward_range")
        reward_range = None if ends is None else RewardRange(*map(float, ends))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, "Policy", str(error)) from error
    minimises, offer_setting = bool(header.get("minimises")), header.get("available")
    return PolicyState(agent, encoding, arms, rows, minimises, offer_setting, catalogue, reward_range)


def _catalogue(arrays: dict[str, Any], encoding: Encoding, n_arms: int, learned: Any) -> Features | None:
    if form_of(encoding) is not CatalogueRounds:
        return None
    own, (numbers, ones) = encoding.of_arms, (arrays[name] for name in _ITEM_ARRAYS)
    widths = own.dim - 1 - sum(category.width for category in own.categories), len(own.categories)
    has_shapes = (numbers.shape, ones.shape) == tuple((n_arms, width) for width in widths)
    if not (has_shapes and np.isfinite(numbers).all() and ((ones >= 0) & (ones < own.dim)).all()):
        raise ValueError("its items' features have lost their form")
    return Features(numbers.astype(np.float64), ones.astype(np.int32), own.dim, own.level_features(learned))

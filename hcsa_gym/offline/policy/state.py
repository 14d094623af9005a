"""All that a policy is, how it gains arms, and its file: an .npz with a JSON header and the agent's own."""

import io
import json
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents import Agent
from agents.common import Codes, Floats, brief, damaged, read_archive, refuse_newer_format, replacing
from hcsa_gym.data.columns import cell_text, is_absent, is_several
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import Rounds, form_of
from hcsa_gym.data.readers.catalogues import SideTable
from hcsa_gym.data.spelling import UNKNOWN, first_repeat, indices_among
from hcsa_gym.data.table import OfferSetting
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.policy.memory import LearnedRows, RewardRange

FORMAT_VERSION = 1
_FORMAT = "hcsa-gym policy"
_TYPICAL_ROWS = 64


@dataclass
class PolicyState:
    """All that a policy is."""

    agent: Agent
    encoding: Encoding
    arms: list[str]
    learned_rows: LearnedRows = field(default_factory=LearnedRows)
    minimises: bool = False  # whether outcomes are costs. The agent learns minus those
    offer_setting: OfferSetting = None  # the available= that finds the offers among rows
    catalogue: Features | None = None  # each arm's, if the encoding is that of a log with items=
    # Files of earlier versions lack these two.
    reward_range: RewardRange | None = None  # of the rewards learned
    decision_columns: dict[str, str] = field(default_factory=dict)  # by setting, the names in its log

    @property
    def form(self) -> type[Rounds]:
        return form_of(self.encoding)

    def refuse_a_misfit(self) -> None:
        """Refuse an agent that was built, or that has learned, for other rows."""
        agent = self.agent
        if not isinstance(agent, Agent):
            raise ValueError(
                f"A Policy must be saved, so it needs a subclass of agents.Agent; got {brief(agent)}."
            )
        layout, is_batch = agent.layout_and_batching
        if is_batch:
            raise ValueError("A Policy holds one learner, not a batch. Give the agent one env and one seed.")
        if misfit := self.form.misfit(layout, self.encoding, len(self.arms)):
            raise ValueError(
                f"{misfit}, and the agent was built for another shape. Build it with agents.make(name, env)."
            )
        if agent.updates and agent.learned_encoding_mark not in (None, self.encoding.digest(self.arms)):
            raise ValueError("This agent learned on a table with another encoding. Give that table's env.")


def write_policy(path: Path, state: PolicyState) -> None:
    """Write the whole file, or leave the earlier one."""
    header = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "encoding": state.encoding.as_json(),
        "arms": state.arms,
        "learned_rows": state.learned_rows.as_json(),
        "minimises": state.minimises,
        "available": state.offer_setting,
        "reward_range": state.reward_range,
        "decision_columns": state.decision_columns,
    }
    arrays: dict[str, Any] = {}
    if state.catalogue is not None:
        header["learned_levels"] = [int(at) for levels in state.catalogue.learned_levels for at in levels]
        arrays = {"item_numbers": state.catalogue.numbers, "item_ones": state.catalogue.ones}
    with tempfile.TemporaryDirectory() as folder:
        state.agent.save(Path(folder) / "agent.npz")
        agent = np.fromfile(Path(folder) / "agent.npz", np.uint8)
    with replacing(path) as file:
        np.savez_compressed(file, header=np.array(json.dumps(header)), agent=agent, **arrays)


def read_policy(path: Path, trusted: Any) -> PolicyState:
    """Open a file. An error says whether it is damaged, newer, or something else."""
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
        state = PolicyState(
            agent,
            Encoding.from_json(header["encoding"]),
            arms=[str(name) for name in header["arms"]],
            learned_rows=LearnedRows(*header["learned_rows"]),
            minimises=bool(header.get("minimises")),
            offer_setting=header.get("available"),
            decision_columns={
                key: str(name) for key, name in dict(header.get("decision_columns", {})).items()
            },
        )
        if state.encoding.digest(state.arms) != agent.learned_encoding_mark:
            raise ValueError("its encoding is not its agent's")
        if state.form.has_a_catalogue:
            state.catalogue = _catalogue(arrays, state, header.get("learned_levels"))
        if header.get("reward_range") is not None:
            state.reward_range = RewardRange(*map(float, header["reward_range"]))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, "Policy", str(error)) from error
    return state


def _catalogue(arrays: dict[str, np.ndarray], state: PolicyState, learned: Codes | None) -> Features:
    own, numbers, ones = state.encoding.of_arms, arrays["item_numbers"], arrays["item_ones"]
    expected = own.empty_features(len(state.arms))
    has_shapes = (numbers.shape, ones.shape) == (expected.numbers.shape, expected.ones.shape)
    if not (has_shapes and np.isfinite(numbers).all() and ((ones >= 0) & (ones < own.dim)).all()):
        raise ValueError("its items' features have lost their form")
    return Features(numbers.astype(np.float64), ones.astype(np.int32), own.dim, own.level_features(learned))


def with_new_arms(state: PolicyState, arms: object, replaces: bool) -> PolicyState:
    """Return the state after ``add_arms``. The given one stays as it is."""
    if state.form.arms_are_rows:
        raise ValueError(
            "This policy scores any candidate from its row, so it has no list of arms to add to."
        )
    if state.catalogue is not None:
        return _with_new_items(state, state.catalogue, arms, replaces)
    if replaces:
        raise ValueError("replace=True is for a policy with items=, whose arms have features.")
    added = _new_names(arms, state.arms)
    agent = state.agent.with_more_arms(len(added), _typical_contexts(state.encoding))
    return replace(_with_names(state, state.arms + added), agent=agent)


def _new_names(arms: object, names: list[str]) -> list[str]:
    if hasattr(arms, "columns"):
        raise ValueError(
            "add_arms takes a table only if the policy was fitted with items=. Give the new names."
        )
    given = list(arms) if is_several(arms) else [arms]
    for arm in given:
        if is_absent(arm) or is_several(arm) or isinstance(arm, Mapping) or not cell_text(arm):
            raise ValueError(f"add_arms takes the names of new arms, and got {brief(arm)}.")
    added = list(map(cell_text, given))
    if (repeat := first_repeat(added, names)) is not None:
        raise ValueError(f"{brief(given[repeat])} is an arm already, or is given twice. No arm was added.")
    return added


def _typical_contexts(encoding: Encoding) -> Floats:
    """Draw contexts like those that were learned, since a policy keeps no rows."""
    rng, contexts = np.random.default_rng(0), np.zeros((_TYPICAL_ROWS, encoding.dim))
    for variable in encoding.variables:
        variable.draw_typical(contexts, rng)
    contexts[:, -1] = 1
    return contexts


def _with_new_items(state: PolicyState, known: Features, items: object, replaces: bool) -> PolicyState:
    """The agent has one parameter for all items, so it stays as it is."""
    pairing = state.encoding.paired
    if isinstance(items, Mapping) and "data" not in items and not is_several(items.get(pairing.key)):
        items = [items]
    if isinstance(items, list | tuple) and not items:
        return state
    if isinstance(items, list | tuple) and not all(isinstance(item, Mapping) for item in items):
        raise ValueError(
            "This policy knows an item by its features, so add_arms takes a table, or dicts, with the "
            f"columns of items=; got {brief(items)}."
        )
    table = SideTable("add_arms", items, like=pairing.encoding)
    new = table.catalogue(pairing.key)
    arms = indices_among(new.keys, state.arms)
    is_new = arms == UNKNOWN
    if not replaces and not is_new.all():
        row = is_new.argmin()
        raise ValueError(
            f"add_arms: {table.rows.cells.location(row)} repeats the key {brief(new.keys[row])}, which is "
            "an arm already. Leave it out or, to change its features, give replace=True. No arm was added."
        )
    warn_of_notes(new.notes, None)
    rows = np.append(np.arange(len(state.arms)), len(state.arms) + np.flatnonzero(is_new))
    rows[arms[~is_new]] = len(state.arms) + np.flatnonzero(~is_new)
    both = known._replace(
        numbers=np.vstack([known.numbers, new.features.numbers]),
        ones=np.vstack([known.ones, new.features.ones]),
    )
    names = state.arms + [new.keys[row] for row in np.flatnonzero(is_new)]
    return replace(_with_names(state, names), catalogue=both.subset(rows))


def _with_names(state: PolicyState, names: list[str]) -> PolicyState:
    is_named_by_table = state.encoding.arms == state.arms  # and not by payoffs=
    encoding = replace(state.encoding, arms=names) if is_named_by_table else state.encoding
    return replace(state, arms=names, encoding=encoding)

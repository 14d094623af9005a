"""Experiments are read from TOML files. docs/reference/experiments.md gives the keys."""

import codecs
import contextlib
import itertools
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType, UnionType
from typing import Any

from agents.common import brief, clipped, unknown
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents
from hcsa_gym.choices.env_choice import EnvChoice, verbatim_settings
from hcsa_gym.choices.limits import MOST_FILE_BYTES, grid_size, refuse_nested_text, refuse_work
from hcsa_gym.choices.syntax import Grid, parse_settings
from hcsa_gym.loop.measures import MeasureEntries
from hcsa_gym.study.experiment import plan
from hcsa_gym.study.experiment.plan import BANDS, EnvGrid, Experiment, labelled, merged_grid
from hcsa_gym.study.experiment.suite import require_references

PACKAGED = Path(__file__).with_name("files")

_Kinds = Mapping[str, type | UnionType]  # the type of each key that a section may have

_TOP: _Kinds = {
    "title": str,
    "seeds": int | list,
    "first_seed": int,
    "tune": bool,
    "tune_seeds": int,
    "checkpoints": int | str,
    "measures": list,
    "band": str,
    "maths": bool,
    "relative_to": str,
    "suite_version": int | str,
    "set": dict,
    "env": list,
    "agent": list,
}
_FIELDS_OF_AN_EXPERIMENT = ("checkpoints", "title", "band", "maths", "relative_to", "suite_version")
_ENV: _Kinds = {"id": str, "label": str, "tags": list, "reference": str, "set": dict, "grid": dict}
_AGENT: _Kinds = {"name": str, "label": str, "set": dict, "grid": dict}
_WORDS: dict[object, str] = {
    list: "a list",
    int | list: "a whole number or a list",
    str: "text in quotes",
    int | str: "a whole number or a name",
    int: "a whole number",
    bool: "true or false",
    dict: "a table, {key = value}",
}


def read_experiment(
    path: Path,
    settings: Sequence[str] | Grid = (),
    more_agents: object = (),
    overrides: Mapping[str, object] = MappingProxyType({}),
    adapt: Callable[[dict[str, Any]], None] = lambda content: None,
    more_measures: MeasureEntries = (),
) -> Experiment:
    """Read a file's experiment. Env ``settings`` and ``overrides`` that are not None replace the file's.

    ``more_agents`` and ``more_measures`` join the file's. ``adapt`` has the last word on the file's keys and
    tables.
    """

    def replaced(env_id: str) -> Grid:
        return settings if isinstance(settings, dict) else parse_settings(settings, verbatim_settings(env_id))

    text = _decoded(path)
    with _inside(str(path)):
        refuse_nested_text(text)
        content = tomllib.loads(text)
        _check(content, _TOP)
        if overrides.get("seeds") is not None and isinstance(content.get("seeds"), list):
            content.pop("first_seed", None)
        content |= {key: value for key, value in overrides.items() if value is not None}
        if overrides.get("tune_seeds") is not None:
            content["tune"] = True
        adapt(content)
        if content.get("band", "interval") not in BANDS:
            raise ValueError(unknown("band", content["band"], BANDS))
        seeds = plan.seed_list(content.get("seeds", 20), content.get("first_seed", 0))
        tunes = content.get("tune", "tune_seeds" in content)
        measures = plan.measure_list(content.get("measures"), more_measures)
    in_file = _agents(content, path, bool(more_agents))
    agents = plan.distinct_agents(itertools.chain(in_file, plan.agent_groups(more_agents)))
    with _inside(str(path)):
        envs = _envs(content, replaced, path.parent, len(agents))
    tuning_seeds = plan.seeds_apart(seeds, content.get("tune_seeds")) if tunes else []
    as_written = {key: content[key] for key in _FIELDS_OF_AN_EXPERIMENT if key in content}
    experiment = Experiment(
        labelled(envs), agents, seeds, tuning_seeds, measures=measures, file_text=text, **as_written
    )
    with _inside(str(path)):
        require_references(experiment)
    return experiment


def _decoded(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MOST_FILE_BYTES + 1)
    if len(raw) > MOST_FILE_BYTES:
        raise ValueError(
            f"{path} is above the limit of {MOST_FILE_BYTES // 2**20} MiB. Put arrays in .npy files."
        )
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


@contextlib.contextmanager
def _inside(location: str) -> Iterator[None]:
    try:
        yield
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{location} is not valid TOML: {clipped(str(error), 200)}") from error
    except ValueError as error:
        raise ValueError(f"{location}: {clipped(str(error), 700)}") from error


def _check(table: Mapping[str, object], kinds: _Kinds, required: str | None = None) -> None:
    for key, value in table.items():
        if key not in kinds:
            hint = " Settings go in set = {...} or grid = {...}." if required else ""
            raise ValueError(unknown("key", key, kinds) + hint)
        if key not in ("env", "agent") and not isinstance(value, kinds[key]):
            raise ValueError(f"{key} must be {_WORDS[kinds[key]]}, got {brief(value)}.")
    if required and required not in table:
        raise ValueError(f'it needs {required} = "...".')


def _tables(content: Mapping[str, object], name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    tables = content.get(name)
    if not tables or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        message = f"it needs at least one [[{name}]] section, with double brackets."
        if name == "agent":
            message += " Or give an agent with --agent, or with agents= in run_file."
        raise ValueError(message)
    return enumerate(tables, 1)


def _grid(table: dict[str, Any]) -> Grid:
    return merged_grid(table.get("set", {}), table.get("grid", {}))


def _agents(content: Mapping[str, object], path: Path, has_others: bool) -> Iterator[list[AgentChoice]]:
    if has_others and not content.get("agent"):
        return
    with _inside(str(path)):
        for number, table in _tables(content, "agent"):
            with _inside(f"[[agent]] {number}"):
                _check(table, _AGENT, "name")
                yield choose_agents((table["name"], _grid(table)), table.get("label"))


def _envs(
    content: dict[str, Any], replaced: Callable[[str], Grid], folder: Path, agents: int
) -> list[EnvChoice]:
    common = {key: [value] for key, value in content.get("set", {}).items()}
    grids = []
    count = 0
    for number, table in _tables(content, "env"):
        with _inside(f"[[env]] {number}"):
            _check(table, _ENV, "id")
            grid = common | _grid(table)
            grid = {key: [_beside(folder, key, value) for value in values] for key, values in grid.items()}
            tags = tuple(map(str, table.get("tags", ())))
            grid |= replaced(table["id"])
            grids.append(EnvGrid(table["id"], grid, table.get("label", ""), tags, table.get("reference", "")))
            count += grid_size(grids[-1].grid)
        refuse_work(count, agents)
    envs = []
    for number, env_grid in enumerate(grids, 1):
        with _inside(f"[[env]] {number}"):
            envs += env_grid.choices()
    return envs


def _beside(folder: Path, key: str, value: object) -> object:
    """Return a setting's value, with a relative path taken from the folder of the experiment's file."""
    if isinstance(value, str) and (key in ("data", "like", "items", "users") or value.endswith(".npy")):
        return str(folder / Path(value).expanduser())
    return value

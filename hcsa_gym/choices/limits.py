"""An experiment's size has limits. Each size is counted before anything is built."""

import itertools
import math
import re
from collections.abc import Mapping, Sized

MOST_IN_A_GRID = 10_000
MOST_SEEDS = 1_000_000
MOST_FILE_BYTES = 2**22
_MOST_RANKED = 1000  # every pair of them is tested
_MOST_PAIRINGS = 100_000
_MOST_RUNS = 10_000_000
_DEEPEST = 20

_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)


def grid_size(grid: Mapping[str, Sized]) -> int:
    """Return the number of a grid's combinations, and refuse one that is above the limit."""
    size = math.prod(map(_length, grid.values()))
    if size > MOST_IN_A_GRID:
        counted = f"{size:,}" if size < 10**15 else "over 10^15"
        raise ValueError(
            f"The grid has {counted} combinations, above the limit of {MOST_IN_A_GRID:,}. Use fewer values."
        )
    return size


def refuse_work(envs: int, agents: int, seeds: int = 1, ranked: int = 1) -> None:
    """Refuse too much work. ``agents`` counts configurations, and ``ranked`` those reported on one env."""
    for count, limit, what, fix in (
        (envs, MOST_IN_A_GRID, "envs", "Use fewer values."),
        (agents, MOST_IN_A_GRID, "configurations of agents", "Use fewer values."),
        (ranked, _MOST_RANKED, "configurations to rank", "Use fewer values, or tune them."),
        (envs * agents, _MOST_PAIRINGS, "pairs of an env and a configuration", "Use smaller grids."),
        (envs * agents * seeds, _MOST_RUNS, "runs", "Use smaller grids, or fewer seeds."),
    ):
        if count > limit:
            raise ValueError(
                f"The experiment has {count:,} {what} or more, above the limit of {limit:,}. {fix}"
            )


def refuse_nested_text(text: str) -> None:
    """Refuse deeply nested TOML, JSON or Python literals, whose parsers take a call for each level."""
    bare = _STRINGS_AND_COMMENTS.sub("", text)
    depth = 0
    for bracket in re.findall(r"[][(){}]", bare):
        depth = depth + 1 if bracket in "[({" else max(depth - 1, 0)
        _refuse_depth(depth)
    if re.search(rf"\.(?:[^.,=\n]*+\.){{{_DEEPEST}}}", bare):
        raise ValueError(f"A dotted key has more parts than the limit of {_DEEPEST}. Shorten it.")


def refuse_nested_value(value: object) -> None:
    """Refuse lists and dicts that are nested too deeply."""
    level = [value]
    for depth in itertools.count(1):
        nests = {id(item): item for item in level if isinstance(item, list | tuple | dict)}.values()
        if not nests:
            return
        _refuse_depth(depth)
        level = [item for outer in nests for item in (outer.values() if isinstance(outer, dict) else outer)]


def _refuse_depth(depth: int) -> None:
    if depth > _DEEPEST:
        raise ValueError(f"Brackets are nested deeper than the limit of {_DEEPEST}. Flatten the value.")


def _length(values: Sized) -> int:
    try:
        return len(values)
    except OverflowError:  # a range can be longer than len can say
        return 2**63

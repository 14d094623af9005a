"""The algorithms of the Vowpal Wabbit library, its calls and its file."""

import contextlib
import functools
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from agents._core.choice import OpenChoices
from agents._core.inputs import rechecked
from agents._core.random import Mark
from agents._core.state import Arrays
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, brief, require_extra, require_memory, setting

# Each method's flags, and the settings that it takes.
_METHODS = {
    "squarecb": ("--squarecb", ("gamma_scale", "gamma_exponent")),
    "epsilon": ("", ("epsilon",)),
    "bag": ("--bag {policies}", ("policies", "epsilon")),
    "cover": ("--cover {policies}", ("policies", "psi", "epsilon")),
    "softmax": ("--softmax", ("sharpness", "epsilon")),
    "regcb": ("--regcbopt --cb_min_cost {least_cost} --cb_max_cost {most_cost}", ("mellowness",)),
}
_OF_ALL = ("learning_rate", "power_t")
# The library's flags for each of these settings that is false.
_SWITCHES = {
    "constant": "--noconstant",
    "shared_terms": "--ignore_linear s",
    "normalized": "--adaptive --invariant",
}
# These fit plain regressions: the library sets each label's probability to 1, but overlooks the last arm's.
_UNWEIGHTED = ("squarecb", "regcb")
_LARGEST = 1e15  # whose square still fits the library's float32
# The library's file holds flags, which it obeys when it opens the file. Others could name a path.
_SAFE_FLAGS = """
    --adaptive --bag --cb_adf --cb_explore_adf --cb_max_cost --cb_min_cost --cb_type mtr --cover --csoaa_ldf
    multiline --csoaa_rank --epsilon --gamma_exponent --gamma_scale --ignore_linear s --invariant --lambda
    --learning_rate --mellowness --noconstant --power_t --psi --quadratic sa --random_seed --regcbopt
    --softmax --squarecb
"""
_NUMBER = re.compile(r"-?\d[\d.e+-]*")
# After the version: an empty id, the labels' range and the bits, no topics or n-grams, and the flags' length.
_HEADER = re.compile(rb"(?s).\0\0\0(9\.[\d.]+\0)\x01\0\0\0\0m.{12}\0{12}(.{4})")


class VowpalWabbit(Agent):
    """Vowpal Wabbit's exploration methods, on its online gradient descent. Needs the extra vw.

    Source: The Vowpal Wabbit library; docs/methods/models.md lists the flags that we pass.
    Rule: It runs ``--cb_explore_adf`` with the cost $-y$ for the reward $y$. A setting that is not given
        keeps the library's default.
    Fails: It learns linear rewards more slowly than a ridge does. It has no ``estimate`` or ``uncertainty``.
    """

    method: str = setting(
        "squarecb", "how it explores; regcb assumes rewards from 0 to 1", choices=tuple(_METHODS)
    )
    learning_rate: float | None = setting(None, "step size; by default 0.5", kind=float, above=0)
    power_t: float | None = setting(
        None,
        "decay of the step size; by default 0.5, and 0 follows a drift",
        kind=float,
        at_least=0,
        at_most=1,
    )
    gamma_scale: float | None = setting(None, "squarecb's greediness; by default 10", kind=float, above=0)
    gamma_exponent: float | None = setting(
        None, "its growth with the round; by default 0.5", kind=float, at_least=0
    )
    epsilon: float | None = setting(None, "chance of a random arm", kind=float, at_least=0, at_most=1)
    policies: int | None = setting(
        None, "how many policies bag and cover keep; by default 4", kind=int, at_least=1, at_most=64
    )
    psi: float | None = setting(None, "cover's reward for disagreeing; by default 1", kind=float, at_least=0)
    sharpness: float | None = setting(None, "softmax's lambda; by default 1", kind=float, above=0)
    mellowness: float | None = setting(
        None, "the width of regcb's bounds; by default 0.1", kind=float, above=0
    )

    constant: bool = setting(True, "a bias that all arms share; false is --noconstant")
    shared_terms: bool = setting(True, "weights that all arms share; false is --ignore_linear s")
    normalized: bool = setting(True, "rescale each feature's steps; false is --adaptive --invariant")

    relative_cost = 300.0
    bypassed_hooks = {"scores": "choose", "planned_model": "setup"}
    attributes_in_file = ["open_choices"]
    imports_when_built = ("vowpalwabbit",)  # so that results under another version are not reused

    def setup(self) -> None:
        require_extra("vw", "vowpal_wabbit", "vowpalwabbit")
        learners, blocks, dim = self.blueprint.shape
        self._per_arm = self.blueprint.layout.per_arm
        bits = max(18, math.ceil(math.log2(64 * blocks * dim)))  # so that few features share a weight
        policies = (self.policies or 4) if self.method in ("bag", "cover") else 1
        floats = 4 * 2**bits * learners * policies
        require_memory(floats, "Vowpal Wabbit's weights", "Use fewer features, arms or learners.")
        flags = f"{self._method_flags()} --bit_precision {bits} {'-q sa' if self._per_arm else ''}"
        seeds = (self.random.uniform(1)[:, 0] * 2**31).astype(int)
        self._workspaces = [
            Workspace([*flags.split(), "--random_seed", str(seed)], self._switch_flags()) for seed in seeds
        ]
        self.open_choices = OpenChoices(learners)

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        probabilities = self.probabilities_of_arms(contexts, mask).values
        arms = self.random.draw_arms(probabilities)
        self.open_choices.keep(contexts, arms, probabilities[np.arange(len(arms)), arms])
        return arms

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        _refuse_large(contexts)
        by_learner = [self._probabilities(n, contexts[n], mask[n]) for n in range(len(mask))]
        return Probabilities(np.array(by_learner))

    def take_back_act(self, mark: Mark) -> None:
        super().take_back_act(mark)
        self.open_choices.forget_latest()

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        _refuse_large(contexts, rewards)
        for n, chance in enumerate(self.open_choices.answer(contexts, arms)):
            if self.method in _UNWEIGHTED:
                chance = 1.0
            elif not chance:  # a logged reward has none. The present one stands in, kept from being tiny
                chance = max(self._probabilities(n, contexts[n], mask[n])[arms[n]], 1 / mask[n].sum())
            lines = self._lines(contexts[n], mask[n])
            played_line = -int(mask[n, arms[n] :].sum())  # from the end, since a shared line may come first
            lines[played_line] = f"0:{-rewards[n]:.9g}:{chance:.9g} {lines[played_line]}"
            self._workspaces[n].learn(lines)

    def saved_arrays(self) -> Arrays:
        """Add each learner's model, as the bytes of the library's own file."""
        files = {f"library.{n}": workspace.file_content() for n, workspace in enumerate(self._workspaces)}
        return super().saved_arrays() | {name: np.frombuffer(file, np.uint8) for name, file in files.items()}

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        files = [arrays[f"library.{n}"].tobytes() for n in range(len(self._workspaces))]
        self._workspaces = [Workspace.from_file_content(file, self._switch_flags()) for file in files]

    def _method_flags(self) -> str:
        flags, takes = _METHODS[self.method]
        given = {
            key: value
            for key, value in self.resolved_settings.items()
            if value is not None and key not in ("method", "features", *_SWITCHES)
        }
        if foreign := given.keys() - {*takes, *_OF_ALL}:
            key = next(iter(foreign))
            raise ValueError(f"vowpal_wabbit: method={self.method} takes {', '.join(takes)}, and not {key}.")
        least_cost = 0 if self.blueprint.layout.holds_costs else -1
        policies = given.pop("policies", 4)
        flags = flags.format(policies=policies, least_cost=least_cost, most_cost=least_cost + 1)
        words = ["--cb_explore_adf", flags]
        words += [f"--{'lambda' if key == 'sharpness' else key} {value!r}" for key, value in given.items()]
        return " ".join(words + self._switch_flags())

    def _switch_flags(self) -> list[str]:
        """Return the flags of the switches that are off. The library's file does not hold all of them."""
        return [word for key, flags in _SWITCHES.items() if not getattr(self, key) for word in flags.split()]

    def _probabilities(self, learner: int, contexts: Floats, mask: Bools) -> Floats:
        probabilities = np.zeros(len(mask))
        probabilities[mask] = self._workspaces[learner].probabilities(self._lines(contexts, mask))
        if not probabilities.sum() > 0:
            raise ValueError("Vowpal Wabbit's weights have diverged. Lower learning_rate, or scale the data.")
        return probabilities

    def _lines(self, contexts: Floats, mask: Bools) -> list[str]:
        """Return one example for each available arm, after the shared one if there is that."""
        texts = _as_texts(contexts.shape[1], contexts.tobytes())
        arms = mask.nonzero()[0].tolist()
        if self._per_arm:
            return ["shared |s " + texts[0], *(f"|a arm{arm}" for arm in arms)]
        return ["|a " + texts[arm] for arm in arms]


@functools.lru_cache(128)
def _as_texts(dim: int, contexts: bytes) -> list[str]:
    """Write each context as text. That costs more than the library's own work, so the latest are kept."""
    pattern = _pattern(dim)
    return [pattern % tuple(row) for row in np.frombuffer(contexts).reshape(-1, dim).tolist()]


@functools.cache
def _pattern(dim: int) -> str:
    return " ".join(f"{index}:%.9g" for index in range(dim))


def _refuse_large(*arrays: Floats) -> None:
    if any(np.abs(array).max() > _LARGEST for array in arrays):
        raise ValueError(
            f"Vowpal Wabbit computes in float32, so values must be at most {_LARGEST:g} in size."
        )


class Workspace:
    """A workspace is a model that can be copied and pickled, which the library's own cannot.

    Args:
        flags: The library's command line.
        unsaved_flags: Those of them that its file does not hold.
    """

    def __init__(self, flags: list[str], unsaved_flags: list[str]) -> None:
        import vowpalwabbit

        self._library = vowpalwabbit.Workspace(arg_list=[*flags, "--quiet"])
        self._unsaved_flags = unsaved_flags

    @classmethod
    def from_file_content(cls, content: bytes, unsaved_flags: list[str]) -> "Workspace":
        """Open what ``file_content`` gave. The library reads a model only from a file on disk."""
        _refuse_foreign_flags(content)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model"
            path.write_bytes(content)
            try:
                return cls(["-i", str(path), *unsaved_flags], unsaved_flags)
            except RuntimeError as error:
                raise ValueError(f"Vowpal Wabbit cannot open its model ({error})") from error

    def file_content(self) -> bytes:
        """Return the bytes of the library's own file."""
        with tempfile.TemporaryDirectory() as folder:
            self._library.save(Path(folder) / "model")
            return (Path(folder) / "model").read_bytes()

    def learn(self, lines: list[str]) -> None:
        """Learn one round, which has a line for each arm."""
        with self._parsed(lines) as examples:
            self._library.learn_multi(examples)

    def probabilities(self, lines: list[str]) -> list[float]:
        """Return the chance of each arm among a round's lines."""
        with self._parsed(lines) as examples:
            self._library.predict_multi(examples)
            return examples[0].get_action_scores()

    def __reduce__(self) -> tuple[object, ...]:
        return Workspace.from_file_content, (self.file_content(), self._unsaved_flags)

    @contextlib.contextmanager
    def _parsed(self, lines: list[str]) -> Iterator[Any]:
        """Yield the library's own examples. Its public calls wrap each, which takes four times as long."""
        examples = self._library._parse("\n".join(lines))  # noqa: SLF001
        try:
            yield examples
        finally:
            self._library._finish_example_multi_ex(examples)  # noqa: SLF001


def _refuse_foreign_flags(content: bytes) -> None:
    header = _HEADER.match(content)
    if header is None or content[0] != len(header[1]):
        raise ValueError("Vowpal Wabbit cannot open its model, whose header is not one that we write")
    length = int.from_bytes(header[2], "little")
    flags = content[header.end() : header.end() + length].rstrip(b"\0").decode(errors="replace")
    for word in flags.split():
        if word not in _SAFE_FLAGS.split() and not _NUMBER.fullmatch(word):
            raise ValueError(f"Vowpal Wabbit's model holds {brief(word)}, which is no flag that we write")

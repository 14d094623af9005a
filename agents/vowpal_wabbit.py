import functools
import math

import numpy as np

from agents._core.choice import OpenChoices
from agents._core.inputs import rechecked
from agents._core.random import Mark
from agents._core.state import Arrays
from agents._core.workspace import Workspace
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, require_extra, require_memory, setting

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

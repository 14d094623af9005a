"""The array that ``Policy.probabilities`` returns, which remembers the arm of each column."""

from typing import Any

import numpy as np

from agents.common import Floats


class ArmChances(np.ndarray):
    """``evaluate`` takes a plain array's columns for the arms in sorted order, which a policy's need not be.

    An array that is made from this one keeps ``arm_names``, but is not sure that its columns still match.
    """

    arm_names: tuple[str, ...] = ()
    is_original = False

    @classmethod
    def of(cls, chances: Floats, arm_names: list[str]) -> "ArmChances":
        """Return a view of the chances that knows their arms."""
        named = chances.view(cls)
        named.arm_names, named.is_original = tuple(arm_names), True
        return named

    def __array_finalize__(self, source: object) -> None:
        self.arm_names = getattr(source, "arm_names", ())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Keep a sum or a maximum a plain number."""
        return array[()] if array.ndim == 0 else super().__array_wrap__(array, context, False)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

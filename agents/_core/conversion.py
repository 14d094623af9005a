"""From whatever holds numbers to the plain arrays that kernels assume. They check no types and no bounds."""

import decimal
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import LARGEST, Floats, brief, require_memory

_FLOAT = np.dtype(np.float64)


def plain_floats(name: str, value: object) -> Floats:
    """Return a writable, aligned float64 array with each row in one piece. It is a copy only if need be."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.flags.carray:
        return value
    return np.array(real_numbers(name, value), dtype=np.float64, order="C")


def real_numbers(name: str, value: Any) -> NDArray[np.generic]:
    """Return the value as an array of booleans, integers or floats, with NaN for what is missing."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        require_memory(int(np.prod(value.shape)), f"The dense form of {name}", "Use fewer features.")
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        value = np.where(value.mask, np.nan, value.data.astype(object))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in length.") from None
    except (TypeError, RuntimeError) as error:  # such as a tensor that needs gradients
        raise ValueError(f"{name} must be convertible to a NumPy array: {brief(error)}") from None
    if array.dtype == object:  # a DataFrame of mixed or nullable columns
        array = np.array([_number(name, item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, got {type(value).__name__} of type {array.dtype}.")
    return array


def refuse_values(name: str, values: Floats) -> None:
    """Name the first value that is NaN, infinite or too large."""
    bad = np.argwhere(~(np.abs(values) <= LARGEST))
    if len(bad):
        where = str(bad[0].tolist()) if values.ndim else ""
        raise ValueError(
            f"{name}{where} is {values[tuple(bad[0])]}; every value must be finite and at most "
            f"{LARGEST:g} in size. The agent is unchanged."
        )


def _number(name: str, item: object) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if not isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
        raise ValueError(f"{name} must hold real numbers, got {brief(item)}.")
    if isinstance(item, int | np.integer) and abs(int(item)) < 2**63:
        return int(item)
    try:
        return float(item)
    except OverflowError:
        return np.inf

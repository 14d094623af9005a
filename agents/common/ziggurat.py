"""NumPy's normal numbers, bit for bit, in kernels.

This is the ziggurat of Marsaglia and Tsang (2000), on NumPy's tables. Numba's own form branches on each
number's sign, which no processor can foresee. A table of signed widths spares that, and half of the time.
"""

import math
from typing import Any

import numpy as np
from numba.np.random import _constants as tables
from numba.np.random.generator_core import next_double, next_uint64

from agents.common.jit import inlined, merged

_SIGNED_WIDTHS = np.concatenate([tables.wi_double, -tables.wi_double])
_CORES, _HEIGHTS = tables.ki_double.astype(np.int64), tables.fi_double
_TAILS_START, _TAILS_SCALE = tables.ziggurat_nor_r, tables.ziggurat_nor_inv_r


@inlined
def next_normal(bits: Any) -> float:
    """Return what ``standard_normal`` would, given the generator's ``bit_generator``."""
    while True:
        word = np.int64(next_uint64(bits))
        layer, size = word & 0xFF, (word >> 9) & (2**52 - 1)
        value: float = size * _SIGNED_WIDTHS[word & 0x1FF]
        if size < _CORES[layer]:
            return value
        if layer == 0:
            return (1 - 2 * ((size >> 8) & 1)) * _tail(bits)
        height = _HEIGHTS[layer] + (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * next_double(bits)
        if height < math.exp(-0.5 * value * value):
            return value


@merged
def _tail(bits: Any) -> float:
    while True:
        excess = -_TAILS_SCALE * math.log1p(-next_double(bits))
        if -2 * math.log1p(-next_double(bits)) > excess * excess:
            return _TAILS_START + excess

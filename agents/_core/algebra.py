"""Linear algebra on one block of one learner.

A matrix A is held as its *root*: the lower-triangular T with A^-1 = T'T. Then |Tx| is the width of
x, and T'z has covariance A^-1. Roots, Gram matrices and coefficients are padded with zeros to a
multiple of LANES; contexts are not.
"""

import math
from typing import cast

import numpy as np

from agents._core.simd import LANES, Lanes, load, load_some, splat, splat_at, sqrt, store, total, transpose
from agents.common import Bools, Floats, inlined, merged

# Rows of scratch space that the functions here need beyond the padded dimension.
SPARE_ROWS = 4
# A literal has a type of its own, for which Numba would compile a piece once more.
_ZERO = cast(int, np.int64(0))


@inlined
def dot(first: Floats, second: Floats, size: int) -> float:
    """Return the dot product of the first ``size`` entries of two vectors."""
    sums = splat(0.0)
    whole = size - size % LANES
    for i in range(0, whole, LANES):
        sums += load(first, (i,)) * load(second, (i,))
    return total(sums + load_some(first, (whole,), size - whole) * load_some(second, (whole,), size - whole))


@inlined
def _mix_rows(weights: Floats, matrix: Floats, start: int, stop: int, column: int) -> Lanes:
    """Return eight columns of the sum of weights[i] * matrix[i]. Two sums hide the latency of each."""
    even = odd = splat(0.0)
    for i in range(start, stop - 1, 2):
        even += splat_at(weights, (i,)) * load(matrix, (i, column))
        odd += splat_at(weights, (i + 1,)) * load(matrix, (i + 1, column))
    if stop > start and (stop - start) % 2:
        even += splat_at(weights, (stop - 1,)) * load(matrix, (stop - 1, column))
    return even + odd


@inlined
def whiten(root: Floats, x: Floats, dim: int, out: Floats) -> float:
    """Set out = T x, and return its squared length, x' A^-1 x."""
    squares = splat(0.0)
    for row in range(0, dim, LANES):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
        for i in range(0, row + 1, LANES):
            part = load_some(x, (i,), dim - i)
            s0 += part * load(root, (row, i))
            s1 += part * load(root, (row + 1, i))
            s2 += part * load(root, (row + 2, i))
            s3 += part * load(root, (row + 3, i))
            s4 += part * load(root, (row + 4, i))
            s5 += part * load(root, (row + 5, i))
            s6 += part * load(root, (row + 6, i))
            s7 += part * load(root, (row + 7, i))
        s0, s1, s2, s3, s4, s5, s6, s7 = transpose((s0, s1, s2, s3, s4, s5, s6, s7))
        sums = ((s0 + s1) + (s2 + s3)) + ((s4 + s5) + (s6 + s7))
        store(out, (row,), sums)
        squares += sums * sums
    return total(squares)


@inlined
def colour(root: Floats, z: Floats, dim: int, scale: float, offset: Floats, out: Floats) -> None:
    """Set out = offset + scale * T' z."""
    for i in range(0, dim, LANES):
        store(out, (i,), load(offset, (i,)) + splat(scale) * _mix_rows(z, root, i, dim, i))


@merged
def _lay_across(contexts: Floats, first: int, across: Floats) -> None:
    """Put eight arms side by side, one in each lane: across[8i + lane] = contexts[first + lane, i]."""
    arms, dim = contexts.shape
    last = arms - 1
    for i in range(0, dim, LANES):
        left = dim - i
        columns = transpose(
            (
                load_some(contexts, (first, i), left),
                load_some(contexts, (min(first + 1, last), i), left),
                load_some(contexts, (min(first + 2, last), i), left),
                load_some(contexts, (min(first + 3, last), i), left),
                load_some(contexts, (min(first + 4, last), i), left),
                load_some(contexts, (min(first + 5, last), i), left),
                load_some(contexts, (min(first + 6, last), i), left),
                load_some(contexts, (min(first + 7, last), i), left),
            )
        )
        for lane in range(LANES):
            store(across, (0, (i + lane) * LANES), columns[lane])


@merged
def predict_rows(
    root: Floats, coef: Floats, contexts: Floats, scratch: Floats, means: Floats, widths: Floats
) -> None:
    """Write the mean and the width of every row of contexts."""
    arms, dim = contexts.shape
    results, across = scratch[:2], scratch[SPARE_ROWS:]
    for start in range(0, arms, LANES):
        first = max(min(start, arms - LANES), 0)  # the last eight overlap, so that they are stored whole
        _lay_across(contexts, first, across)
        mean = square = splat(0.0)
        for row in range(0, dim, 4):
            f0 = f1 = f2 = f3 = splat(0.0)
            for i in range(min(row + 4, dim)):
                x = load(across, (0, i * LANES))
                f0 += x * splat_at(root, (row, i))
                f1 += x * splat_at(root, (row + 1, i))
                if row + 2 < dim:  # or else these rows are padding
                    f2 += x * splat_at(root, (row + 2, i))
                    f3 += x * splat_at(root, (row + 3, i))
            square += (f0 * f0 + f1 * f1) + (f2 * f2 + f3 * f3)
            for i in range(row, row + 4):
                mean += load(across, (0, i * LANES)) * splat_at(coef, (i,))
        if arms >= LANES:
            store(means, (first,), mean)
            store(widths, (first,), sqrt(square))
            continue
        store(results, (0, 0), mean)
        store(results, (1, 0), sqrt(square))
        for arm in range(arms):
            means[arm], widths[arm] = results[0, arm], results[1, arm]


@inlined
def absorb(root: Floats, coef: Floats, x: Floats, reward: float, scratch: Floats) -> None:
    """Add one observation to a ridge fit in O(dim^2): Carlson's triangular square-root update.

    The root's diagonal is only ever multiplied by positive numbers, so A stays positive definite.
    """
    dim = len(x)
    f, keep, mix, after = scratch[0], scratch[1], scratch[2], scratch[3]
    whiten(root, x, dim, f)
    q = 1.0
    for j in range(len(f)):
        keep[j] = q
        q += f[j] * f[j]
        after[j] = q
    for j in range(0, dim, LANES):
        scale = splat(1.0) / sqrt(load(keep, (j,)) * load(after, (j,)))
        store(keep, (j,), load(keep, (j,)) * scale)
        store(mix, (j,), load(f, (j,)) * scale)
    step = splat((reward - dot(x, coef, dim)) / q)
    for i in range(0, dim, LANES):
        gain = splat(0.0)
        for j in range(i, dim):
            old = load(root, (j, i))
            store(root, (j, i), old * splat_at(keep, (j,)) - gain * splat_at(mix, (j,)))
            gain += old * splat_at(f, (j,))
        store(coef, (i,), load(coef, (i,)) + step * gain)


@inlined
def absorb_weighted(
    root: Floats, coef: Floats, x: Floats, reward: float, weight: float, scratch: Floats
) -> None:
    """Add an observation with the weight w to a ridge fit, as that of sqrt(w) x and sqrt(w) y."""
    scaled, scale = scratch[SPARE_ROWS, : len(x)], math.sqrt(weight)
    for i in range(len(x)):
        scaled[i] = scale * x[i]
    absorb(root, coef, scaled, scale * reward, scratch)


@inlined
def add_outer(gram: Floats, rows: Floats, weights: Floats | Bools) -> None:
    """Add the sum of weights[k] rows[k] rows[k]' to gram. Only the upper triangle is kept up."""
    count, dim = rows.shape
    last = dim - 1
    for j in range(0, dim, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        for i in range(j - j % LANES, dim, LANES):
            s0 = s1 = s2 = s3 = splat(0.0)
            for k in range(count):
                x = load_some(rows, (k, i), dim - i) * splat_at(weights, (k,))
                s0 += x * splat_at(rows, (k, j))
                s1 += x * splat_at(rows, (k, j1))
                s2 += x * splat_at(rows, (k, j2))
                s3 += x * splat_at(rows, (k, j3))
            sums = (s0, s1, s2, s3)
            for offset in range(min(4, dim - j)):
                store(gram, (j + offset, i), load(gram, (j + offset, i)) + sums[offset])


@inlined
def factor(gram: Floats, shift: float, dim: int, scratch: Floats, root: Floats) -> None:
    """Write the root of gram + shift * I, by Cholesky's method. Four rows at a time share each load."""
    upper, inverse_pivots = scratch[SPARE_ROWS:], scratch[0]
    for top in range(0, dim, 4):
        diagonal = top - top % LANES
        for i in range(diagonal, dim, LANES):
            sums = _mix_above(upper, top, upper, _ZERO, i)
            for offset in range(4):
                store(upper, (top + offset, i), load(gram, (top + offset, i)) - sums[offset])
        for j in range(top, min(top + 4, dim)):
            # Rounding can push a pivot of a nearly singular matrix to zero or below.
            pivot = max(upper[j, j] + shift, shift, 1e-15 * gram[j, j], 1e-300)
            inverse_pivots[j] = 1.0 / math.sqrt(pivot)
            _scale_row(upper, j, inverse_pivots[j], diagonal, dim)
            for below in range(j + 1, top + 4):
                _add_row(upper, j, -upper[j, below], below, diagonal, dim)
    _invert(upper, inverse_pivots, dim, root)


@merged
def _invert(upper: Floats, inverse_pivots: Floats, dim: int, root: Floats) -> None:
    """Set root to the inverse of upper's transpose."""
    for top in range(0, dim, 4):
        for i in range(0, top + 1, LANES):
            sums = _mix_above(upper, top, root, i, i)
            for offset in range(4):
                store(root, (top + offset, i), sums[offset])
        for j in range(top, min(top + 4, dim)):
            _scale_row(root, j, -inverse_pivots[j], _ZERO, top + 1)
            root[j, j] = inverse_pivots[j]
            for below in range(j + 1, top + 4):
                _add_row(root, j, upper[j, below], below, _ZERO, top + 1)


@inlined
def _mix_above(upper: Floats, top: int, matrix: Floats, start: int, column: int) -> tuple[Lanes, ...]:
    """Return eight columns of the sum of upper[k, j] * matrix[k] over k < top, for four j from top on."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for k in range(start, top):
        x = load(matrix, (k, column))
        s0 += x * splat_at(upper, (k, top))
        s1 += x * splat_at(upper, (k, top + 1))
        s2 += x * splat_at(upper, (k, top + 2))
        s3 += x * splat_at(upper, (k, top + 3))
    return s0, s1, s2, s3


@inlined
def _scale_row(matrix: Floats, row: int, weight: float, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store(matrix, (row, i), splat(weight) * load(matrix, (row, i)))


@inlined
def _add_row(matrix: Floats, row: int, weight: float, target: int, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store(matrix, (target, i), load(matrix, (target, i)) + splat(weight) * load(matrix, (row, i)))

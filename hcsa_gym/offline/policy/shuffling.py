"""Features in which one of the user's columns is shuffled among the rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agents.common import Codes, clipped
from hcsa_gym.data.features.encoding import Category, Encoding, Number, Tags
from hcsa_gym.data.features.features import Features


class Shuffled(NamedTuple):
    """With the column's new values in a few groups."""

    column: str
    features: Features
    groups: Codes  # each row's index into the labels
    labels: list[str]
    indices: range  # of the column's features


def with_each_column_shuffled(
    features: Features, encoding: Encoding, rng: np.random.Generator
) -> Iterator[Shuffled]:
    """A column that is constant here, as in a single row, gets values like those that were learned."""
    for number in encoding.numbers:
        yield _with_other_numbers(features, encoding, number, rng)
    for tags in encoding.tags:
        yield _with_other_tags(features, encoding, tags, rng)
    for category in encoding.categories:
        yield _with_other_categories(features, encoding, category, rng)


def _with_other_numbers(
    features: Features, encoding: Encoding, number: Number, rng: np.random.Generator
) -> Shuffled:
    numbers, start = features.numbers.copy(), encoding.starts[number.position]
    own = np.s_[:, start : start + number.width]
    numbers[own] = rng.permutation(numbers[own])
    if number.deviation and not np.ptp(numbers[own], axis=0).any():
        numbers[own], numbers[:, start] = 0, rng.standard_normal(len(numbers))
    values = numbers[:, start]
    middle = np.quantile(values, 0.5, method="lower")
    if middle == values.max():
        middle = values[values < middle].max(initial=values.min())
    shown = f"{round((middle * number.deviation + number.mean) * number.size, 10) + 0.0:.4g}"
    groups = np.where(number.is_flagged and numbers[:, start + 1] == 1, 2, values > middle)
    labels = [f"up to {shown}", f"above {shown}", "missing"]
    shuffled, indices = features._replace(numbers=numbers), range(start, start + number.width)
    return Shuffled(encoding.header[number.position], shuffled, groups, labels, indices)


def _with_other_tags(
    features: Features, encoding: Encoding, tags: Tags, rng: np.random.Generator
) -> Shuffled:
    """A row's group is one of its tags, at random."""
    numbers, start = features.numbers.copy(), encoding.starts[tags.position]
    flags = numbers[:, start : start + tags.width]
    flags[:] = rng.permutation(flags) if np.ptp(flags, axis=0).any() else rng.random(flags.shape) < 0.2
    groups = np.column_stack([flags * (1 + rng.random(flags.shape)), np.full(len(flags), 0.5)]).argmax(axis=1)
    labels = [*(clipped(level, 30) for level in tags.levels), "no tag"]
    shuffled, indices = features._replace(numbers=numbers), range(start, start + tags.width)
    return Shuffled(encoding.header[tags.position], shuffled, groups, labels, indices)


def _with_other_categories(
    features: Features, encoding: Encoding, category: Category, rng: np.random.Generator
) -> Shuffled:
    ones, start, index = (
        features.ones.copy(),
        encoding.starts[category.position],
        encoding.categories.index(category),
    )
    if np.ptp(ones[:, index]):
        ones[:, index] = rng.permutation(ones[:, index])
    else:
        ones[:, index] = start + rng.integers(max(category.width, 1), size=len(ones))
    labels = [clipped(level, 30) for level in category.levels] + (["missing"] if category.is_flagged else [])
    groups = np.minimum(ones[:, index] - start, category.width)
    shuffled, indices = features._replace(ones=ones), range(start, start + category.width)
    return Shuffled(encoding.header[category.position], shuffled, groups, [*labels, "other"], indices)

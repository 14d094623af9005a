"""A table's rows as the code of NeuralTS (Zhang et al. 2021) prepares them."""

import numpy as np

from agents.common import Floats
from hcsa_gym.data.tables.table import Table

_MISSING = -1.0


def unit_rows(table: Table) -> Floats:
    """Raw numbers, a category as its index, -1 for what is missing, and each row scaled to length 1."""
    encoding, features, columns = table.encoding, table.features, {}
    if not encoding.positions:
        raise ValueError(
            "preparation='papers' has no intercept, so it needs at least one column of features."
        )
    for number in encoding.numbers:
        start = encoding.starts[number.position]
        values = (features.numbers[:, start] * number.deviation + number.mean) * number.size
        values[np.abs(values) < 1e-12 * number.size] = 0  # what standardising has left of a 0
        columns[number.position] = (
            np.where(features.numbers[:, start + 1], _MISSING, values) if number.is_flagged else values
        )
    for category, ones in zip(encoding.categories, features.ones.T, strict=True):
        codes = ones - encoding.starts[category.position]
        columns[category.position] = np.where(codes < len(category.levels), codes, _MISSING)
    for tags in encoding.tags:
        columns[tags.position] = features.numbers[:, encoding.starts[tags.position] :][:, : tags.width]
    rows = np.column_stack([columns[position] for position in encoding.positions])
    lengths = np.hypot.reduce(rows, axis=1, initial=0, keepdims=True)
    prepared: Floats = rows / np.where(lengths > 0, lengths, 1)
    return prepared

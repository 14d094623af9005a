"""The one record of what is known before a choice. Envs, logs and a Policy all read their rows as this.

It has three forms:

- Arms with no features. A round has one context, and an agent keeps a parameter for each arm.
- A catalogue. Each arm is an item, whose features are a row of ``candidates``.
- A row of ``candidates`` for each arm on offer in each round. An arm is then only a position in its round.

In the last two, an arm's context is its own features, the round's, some of their products, and an intercept.
Those are made only for the rounds that are asked for.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from agents.common import Bools, Codes, Floats, Ints, Layout, kernel
from hcsa_gym.data.features.features import Features, chunks

NO_ARM = -1


class Ids(NamedTuple):
    """What each row of ``candidates`` is called, where arms are positions."""

    codes: Codes
    names: list[str]


@dataclass(frozen=True)
class Rounds:
    """Each round's features, and its arms on offer with theirs."""

    features: Features
    n_arms: int
    offers: Any = None  # a sparse array of the shape (rounds, arms), unless all arms always are on offer
    candidates: Features | None = None
    crosses: (
        tuple[tuple[int, int], ...] | Ints
    ) = ()  # for each product, a feature of the round and of the arm
    starts: Ints | None = None  # each round's first row of candidates, where arms are positions
    ids: Ids | None = None

    def __len__(self) -> int:
        return len(self.features.numbers)

    @property
    def dim(self) -> int:
        """The length of a context."""
        if self.candidates is None:
            return self.features.dim
        return self.candidates.dim + self.features.dim + len(self.crosses) - 1

    @functools.cached_property
    def offer_sizes(self) -> Ints:
        """How many arms each round has on offer."""
        if self.offers is None:
            return np.full(len(self), self.n_arms)
        return np.diff(self.offers.indptr).astype(np.int64)

    def layout(self, horizon: int | None = None, holds_costs: bool = False) -> Layout:
        """That of an agent for these rounds."""
        return Layout(self.dim, self.n_arms, self.candidates is None, horizon, holds_costs)

    def bound(self) -> float:
        """On the size of any entry of a context."""
        sides = [self.features] if self.candidates is None else [self.features, self.candidates]
        return float(
            np.prod([max(side.numbers.max(initial=1), -side.numbers.min(initial=0)) for side in sides])
        )

    def subset(self, rows: Codes) -> "Rounds":
        """Some of them."""
        offers, starts = (None if part is None else part[rows] for part in (self.offers, self.starts))
        return replace(self, features=self.features.subset(rows), offers=offers, starts=starts)

    def blocks(self, rows: Codes | None = None, only_played: bool = False) -> Iterator[Codes]:
        """Some rows, or all, in pieces whose contexts and masks stay in the cache."""
        width = self.dim
        if not only_played:
            width *= 1 if self.candidates is None else int(self.offer_sizes.max(initial=1))
            width += self.n_arms
        return chunks(np.arange(len(self)) if rows is None else rows, width)

    # Contexts.

    def contexts(self, rows: Codes) -> Floats:
        """As an agent takes them, along a first axis. A position that its round lacks is all 0."""
        if self.candidates is None:
            return self.features.contexts(rows)
        arms = np.tile(np.arange(self.n_arms), (len(rows), 1))
        if self.starts is not None and self.offers is not None:
            arms[arms >= self.offer_sizes[rows, None]] = NO_ARM
        return self.contexts_of(rows, arms)

    def contexts_of(self, rows: Codes, arms: Codes) -> Floats:
        """Those of some arms in each of the rows, with the shape (rows, arms, dim). NO_ARM gives 0."""
        assert self.candidates is not None
        members, count = self.candidate_rows(rows, arms), len(self.candidates.numbers)
        if members.size < count:
            own = self.candidates.contexts(np.maximum(members, 0).ravel())
            members = np.where(members < 0, NO_ARM, np.arange(members.size).reshape(members.shape))
        else:
            own = self.candidates.contexts(np.arange(count))
        out = np.empty((*members.shape, self.dim))
        _pair(self.features.contexts(rows), own, members, self._crosses, out)
        return out

    def played(self, rows: Codes, arms: Codes) -> Floats:
        """The context of one arm in each of the rows."""
        if self.candidates is None:
            return self.features.contexts(rows)
        return self.contexts_of(rows, arms[:, None])[:, 0]

    def sparse_played(self, rows: Codes, arms: Codes) -> Any:
        """The same as a SciPy array."""
        from scipy.sparse import csr_array

        return (
            self.features.sparse_contexts(rows)
            if self.candidates is None
            else csr_array(self.played(rows, arms))
        )

    def candidate_rows(self, rows: Codes, arms: Codes) -> Ints:
        """For arms of the shape (rows, any number), their rows of ``candidates``."""
        first = 0 if self.starts is None else self.starts[rows, None]
        return np.where(arms < 0, NO_ARM, first + arms).astype(np.int64)

    def linear_values(self, rows: Codes, coefficients: Floats) -> Floats:
        """Each arm's context times coefficients of the shape (dim, 1), or (dim, arms) if it has no features.

        With a catalogue that is a bilinear form, so no context is made.
        """
        if self.candidates is None:
            return np.asarray(self.features.sparse_contexts(rows) @ coefficients)
        if self.starts is not None:
            return self.contexts(rows) @ coefficients[:, 0]
        own, shared = self.candidates.dim - 1, self.features.dim - 1
        form = np.zeros((shared + 1, own + 1))
        form[-1, :-1], form[:-1, -1], products, form[-1, -1:] = np.split(
            coefficients[:, 0], [own, own + shared, self.dim - 1]
        )
        form[tuple(self._crosses.T)] = products
        items = self.candidates.sparse_contexts(np.arange(self.n_arms))
        return np.asarray(items @ (self.features.contexts(rows) @ form).T).T

    # Offers.

    def masks(self, rows: Codes) -> Bools:
        """Of the shape (rows, arms)."""
        if self.offers is None:
            return np.ones((len(rows), self.n_arms), np.bool_)
        masks = np.zeros((len(rows), self.n_arms), np.bool_)
        _fill_masks(self.offers.indptr, self.offers.indices, rows.astype(np.int64), masks)
        return masks

    def offered_arms(self, rows: Codes) -> Ints:
        """Each row's in order, filled up with NO_ARM to the largest offer among these."""
        sizes = self.offer_sizes[rows]
        arms = np.full((len(rows), sizes.max(initial=1)), NO_ARM)
        arms[np.arange(arms.shape[1]) < sizes[:, None]] = self.masks(rows).nonzero()[1]
        return arms

    def offered(self, rows: Codes, arms: Codes) -> Bools:
        """Whether one arm in each of the rows is on offer."""
        if self.offers is None or not len(rows):
            return np.ones(len(rows), np.bool_)
        return np.asarray(self.offers[rows, arms]).ravel()

    def offer_sums(self, values: Floats, rows: Codes | None = None) -> Floats:
        """For each arm, the sum of a value of each of the rows in which it is on offer."""
        if self.offers is None:
            return np.full(self.n_arms, values.sum())
        sums: Floats = (self.offers if rows is None else self.offers[rows]).T @ values
        return sums

    def by_position(self, rows: Codes, values: Any, fill: Any = 0) -> Any:
        """From a value for each row of ``candidates`` to the shape (rows, arms), where arms are positions."""
        masks = self.masks(rows)
        members = self.candidate_rows(rows, np.where(masks, np.arange(self.n_arms), NO_ARM))
        return np.where(masks, values[members], fill)

    @functools.cached_property
    def _crosses(self) -> Ints:
        return np.asarray(self.crosses, np.int64).reshape(-1, 2)


def leading_offers(sizes: Ints) -> Any:
    """In which each round has its first so many positions on offer. None if all rounds are alike."""
    from scipy.sparse import csr_array

    if not len(sizes) or sizes.min() == sizes.max():
        return None
    starts = np.append(0, sizes.cumsum())
    positions = np.arange(starts[-1]) - np.repeat(starts[:-1], sizes)
    return csr_array((np.ones(len(positions), np.bool_), positions, starts), shape=(len(sizes), sizes.max()))


@kernel
def _pair(shared: Floats, own: Floats, members: Ints, crosses: Ints, out: Floats) -> None:
    """Both sides end in an intercept, of which one is kept."""
    n_own, n_shared = own.shape[1] - 1, shared.shape[1] - 1
    for row, arm in np.ndindex(members.shape):
        if members[row, arm] < 0:
            out[row, arm, :] = 0.0
            continue
        context, of_round, of_arm = out[row, arm], shared[row], own[members[row, arm]]
        for i in range(n_own):
            context[i] = of_arm[i]
        for i in range(n_shared):
            context[n_own + i] = of_round[i]
        for i in range(len(crosses)):
            context[n_own + n_shared + i] = of_round[crosses[i, 0]] * of_arm[crosses[i, 1]]
        context[-1] = 1.0


@kernel
def _fill_masks(starts: Codes, offered: Codes, rows: Ints, out: Bools) -> None:
    for index, row in enumerate(rows):
        for entry in range(starts[row], starts[row + 1]):
            out[index, offered[entry]] = True

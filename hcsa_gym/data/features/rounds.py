"""The one record of what is known before a choice. Envs, logs and a Policy all read their rows as this.

A round's arms have one of three forms, and each is a subclass of ``Rounds``:

- ``ListRounds``: a fixed list of arms with no features. A round has one context, and an agent keeps a
  parameter for each arm.
- ``CatalogueRounds``: each arm is an item with features of its own, which are the same in every round.
- ``CandidateRounds``: each arm on offer in each round is a row. An arm is then only a position in its round.

In the last two, an arm's context is its own features, the round's, some of their products, and an intercept.
Those are made only for the rounds that are asked for.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from agents.common import Bools, Codes, Floats, Ints, Layout, kernel
from hcsa_gym.data.features.encoding import Encoding, Pairing
from hcsa_gym.data.features.features import Features, Prints, chunks, fingerprints

if TYPE_CHECKING:
    from scipy.sparse import csr_array  # slow to import

NO_ARM = -1


class Ids(NamedTuple):
    """What each candidate is called."""

    codes: Codes
    names: list[str]


@dataclass(frozen=True)
class Rounds(ABC):
    """Each round's features, and its arms on offer with theirs."""

    features: Features
    n_arms: int
    offers: "csr_array | None"  # of the shape (rounds, arms), unless all arms always are on offer

    description: ClassVar[str]  # of a file in this form
    has_theta_per_arm: ClassVar[bool] = False
    arms_are_rows: ClassVar[bool] = False  # of the user's file, so that there is no list of arms
    has_a_catalogue: ClassVar[bool] = False
    unit: ClassVar[str] = "row"  # what a user calls a round

    def __len__(self) -> int:
        return len(self.features.numbers)

    @property
    @abstractmethod
    def dim(self) -> int:
        """The length of a context."""

    @property
    @abstractmethod
    def arms_entries(self) -> int:
        """How many entries the arms' own contexts have in the largest round."""

    def layout(self, horizon: int | None = None, holds_costs: bool = False) -> Layout:
        """Return the layout of an agent for these rounds."""
        return Layout(self.dim, self.n_arms, self.has_theta_per_arm, horizon, holds_costs)

    @classmethod
    @abstractmethod
    def misfit(cls, layout: Layout, encoding: Encoding, n_arms: int) -> str | None:
        """Describe the rounds of an encoding, if an agent with that layout cannot play them."""

    def bound(self) -> float:
        """Return a bound on the size of any entry of a context."""
        return self.features.bound()

    def subset(self, rows: Codes) -> Self:
        """Return some of the rounds."""
        offers = None if self.offers is None else self.offers[rows]
        return replace(self, features=self.features.subset(rows), offers=offers)

    def pieces(self, rows: Codes | None = None, only_played: bool = False) -> Iterator[Codes]:
        """Split some rows, or all, into pieces whose contexts and masks stay in the cache."""
        width = self.dim if only_played else max(self.dim, self.arms_entries) + self.n_arms
        return chunks(np.arange(len(self)) if rows is None else rows, width)

    def with_new_categories_averaged(self, encoding: Encoding) -> Self:
        """Return the rounds as an agent should meet them that was trained under the encoding."""
        return replace(self, features=encoding.with_new_categories_averaged(self.features))

    def as_met_after(self, encoding: Encoding, learned: "Rounds", arms: Codes) -> Self:
        """Return the rounds as a policy would meet them that was fitted to some others, and to their arms."""
        levels = encoding.level_features(among=learned.features.ones)
        return replace(self, features=self.features._replace(learned_levels=levels))

    def offering_only(self, is_known: Bools) -> Self:
        """Take the unknown arms of a plain list off offer, where that leaves one. Features make any known."""
        return self

    def facts(self) -> dict[str, str]:
        """Describe the arms for people."""
        facts = {"Arms": f"{self.n_arms:,}"}
        return facts if self.offers is None else facts | self._facts_of_offers()

    def _facts_of_offers(self) -> dict[str, str]:
        sizes = self.offer_sizes
        words = f"{sizes.min():,} to {sizes.max():,} arms in a round, with the mean {sizes.mean():.3g}"
        return {"On offer": words}

    # Contexts.

    @abstractmethod
    def contexts(self, rows: Codes) -> Floats:
        """Return the rounds' contexts as an agent takes them, along a first axis."""

    def offered_contexts(self, rows: Codes) -> tuple[Floats, Ints | None]:
        """Return the contexts of only the arms on offer, and those arms; or all contexts, and None."""
        return self.contexts(rows), None

    @abstractmethod
    def played(self, rows: Codes, arms: Codes) -> Floats:
        """Return the context of one arm in each of the rows."""

    @abstractmethod
    def sparse_played(self, rows: Codes, arms: Codes) -> "csr_array":
        """Return the context of one arm in each of the rows, as a SciPy array."""

    @abstractmethod
    def parameters_of(self, arms: Codes) -> Codes:
        """Return the index of each arm's parameter in a model."""

    @abstractmethod
    def linear_values(self, rows: Codes, coefficients: Floats) -> Floats:
        """Return each arm's context times its parameter, which is a column of the coefficients."""

    @abstractmethod
    def predictions(self, rows: Codes, predict: Callable[[Floats], Floats]) -> Floats:
        """Return a model's value for each arm. ``predict`` gives the shape (parameters, contexts)."""

    @abstractmethod
    def products_of(self, features: range) -> int:
        """Return how many parameters let some features of the round change the choice."""

    # Names. ``listed`` are those of a table's or a policy's arms.

    def known_names(self, listed: list[str]) -> list[str]:
        """Return the names by which a user can call an arm."""
        return listed

    def lasting_names(self, listed: list[str]) -> list[str]:
        """Return the names of the arms that are the same in further rows."""
        return list(listed)

    def name_indices(self, arms: Codes) -> Codes:
        """Return the index among the known names of one arm in each round."""
        return arms

    def by_arm(self, rows: Codes, values: Floats) -> Floats:
        """Spread a value for each known name to the shape (rows, arms)."""
        return np.broadcast_to(values, (len(rows), self.n_arms))

    def with_named_arms(self, listed: list[str]) -> "tuple[Rounds, list[str]]":
        """Return the same rounds with the known names as their arms, and those names."""
        return self, listed

    # What the rows of the user's file hold.

    def files_features(self) -> list[Features]:
        """Return all features that came from the rows themselves, and from no other table."""
        return [self.features]

    def fingerprints(self, arms: Codes, rewards: Floats) -> Prints:
        """Return a number for each round that was played, which is the same for the same round."""
        return fingerprints(self.features, arms, rewards)

    def own_rows(self, encoding: Encoding) -> "list[OwnRows]":
        """Return the rows that each describe one arm in one round, if there are any."""
        return []

    # Offers.

    @functools.cached_property
    def offer_sizes(self) -> Ints:
        """How many arms each round has on offer."""
        if self.offers is None:
            return np.full(len(self), self.n_arms)
        return np.diff(self.offers.indptr).astype(np.int64)

    def masks(self, rows: Codes) -> Bools:
        """Return which arms are on offer, with the shape (rows, arms)."""
        if self.offers is None:
            return np.ones((len(rows), self.n_arms), np.bool_)
        masks = np.zeros((len(rows), self.n_arms), np.bool_)
        _fill_masks(self.offers.indptr, self.offers.indices, rows.astype(np.int64), masks)
        return masks

    def offered_arms(self, rows: Codes) -> Ints:
        """Return each row's arms in order, filled up with NO_ARM to the largest offer among these."""
        sizes = self.offer_sizes[rows]
        arms = np.full((len(rows), sizes.max(initial=1)), NO_ARM)
        arms[np.arange(arms.shape[1]) < sizes[:, None]] = self.masks(rows).nonzero()[1]
        return arms

    def offered(self, rows: Codes, arms: Codes) -> Bools:
        """Return whether one arm in each of the rows is on offer."""
        if self.offers is None or not len(rows):
            return np.ones(len(rows), np.bool_)
        return np.asarray(self.offers[rows, arms]).ravel()

    def offer_sums(self, values: Floats, rows: Codes | None = None) -> Floats:
        """Return for each arm the sum of a value of each of the rows in which it is on offer."""
        if self.offers is None:
            return np.full(self.n_arms, values.sum())
        offers = self.offers if rows is None else self.offers[rows]
        sums: Floats = offers.T @ values
        return sums


class OwnRows(NamedTuple):
    """The rows of the candidates, with the index of each round's first."""

    encoding: Encoding
    features: Features
    starts: Ints


@dataclass(frozen=True)
class ListRounds(Rounds):
    """Rounds whose arms are a fixed list, and have no features."""

    offers: "csr_array | None" = None

    description = "a table whose arms have no features"
    has_theta_per_arm = True

    @property
    def dim(self) -> int:
        return self.features.dim

    @property
    def arms_entries(self) -> int:
        return 0

    @classmethod
    def misfit(cls, layout: Layout, encoding: Encoding, n_arms: int) -> str | None:
        if (layout.dim, layout.n_arms, layout.per_arm) == (encoding.dim, n_arms, True):
            return None
        return f"This table has {encoding.dim:,} features, one context a round and {n_arms:,} arms"

    def as_met_after(self, encoding: Encoding, learned: Rounds, arms: Codes) -> Self:
        is_known = np.bincount(arms, minlength=self.n_arms) > 0
        return super().as_met_after(encoding, learned, arms).offering_only(is_known)

    def offering_only(self, is_known: Bools) -> Self:
        from scipy.sparse import csr_array

        if is_known.all():
            return self
        masks = self.masks(np.arange(len(self)))
        has_no_other = ~(masks & is_known).any(axis=1, keepdims=True)
        return replace(self, offers=csr_array(masks & (is_known | has_no_other)))

    def contexts(self, rows: Codes) -> Floats:
        return self.features.contexts(rows)

    def played(self, rows: Codes, arms: Codes) -> Floats:
        return self.features.contexts(rows)

    def sparse_played(self, rows: Codes, arms: Codes) -> "csr_array":
        return self.features.sparse_contexts(rows)

    def parameters_of(self, arms: Codes) -> Codes:
        return arms

    def linear_values(self, rows: Codes, coefficients: Floats) -> Floats:
        return np.asarray(self.features.sparse_contexts(rows) @ coefficients)

    def predictions(self, rows: Codes, predict: Callable[[Floats], Floats]) -> Floats:
        return np.ascontiguousarray(predict(self.contexts(rows)).T, np.float64)

    def products_of(self, features: range) -> int:
        return len(features) * (self.n_arms - 1)


@dataclass(frozen=True)
class PairedRounds(Rounds):
    """Rounds whose arms have features, which are paired with the round's."""

    own_features: Features  # a row for each item, or for each candidate
    crosses: Ints  # a row for each product: a feature of the round, and one of the arm

    @property
    def dim(self) -> int:
        return self.own_features.dim + self.features.dim + len(self.crosses) - 1

    @property
    def arms_entries(self) -> int:
        return self.dim * int(self.offer_sizes.max(initial=1))

    @classmethod
    def misfit(cls, layout: Layout, encoding: Encoding, n_arms: int) -> str | None:
        dim = encoding.dim + encoding.of_arms.dim + len(encoding.paired.crosses) - 1
        if (layout.dim, layout.per_arm) == (dim, False):
            return None
        return f"Here each arm has a context of {dim:,} features"

    def bound(self) -> float:
        return self.features.bound() * self.own_features.bound()

    def as_met_after(self, encoding: Encoding, learned: Rounds, arms: Codes) -> Self:
        assert isinstance(learned, PairedRounds)
        shown = learned.own_features.ones[learned.member_in_each(arms)]
        own_features = self.own_features._replace(learned_levels=encoding.of_arms.level_features(among=shown))
        return replace(super().as_met_after(encoding, learned, arms), own_features=own_features)

    def facts(self) -> dict[str, str]:
        return super().facts() | self._facts_of_features()

    def _facts_of_features(self) -> dict[str, str]:
        return {
            "Features": f"{self.dim:,} for each arm: {self.own_features.dim - 1:,} of its own, "
            f"{self.features.dim - 1:,} of the round, {len(self.crosses):,} products and the intercept"
        }

    @abstractmethod
    def members(self, rows: Codes, arms: Codes) -> Ints:
        """Return the rows of ``own_features`` for arms of the shape (rows, any number)."""

    def member_in_each(self, arms: Codes) -> Ints:
        """Return the row of ``own_features`` for one arm in each round."""
        return self.members(np.arange(len(arms)), arms[:, None])[:, 0]

    def contexts_of(self, rows: Codes, arms: Codes) -> Floats:
        """Return some arms' contexts in each row, with the shape (rows, arms, dim). NO_ARM gives 0."""
        members, count = self.members(rows, arms), len(self.own_features.numbers)
        if members.size < count:
            own = self.own_features.contexts(np.maximum(members, 0).ravel())
            members = np.where(members < 0, NO_ARM, np.arange(members.size).reshape(members.shape))
        else:
            own = self.own_features.contexts(np.arange(count))
        out = np.empty((*members.shape, self.dim))
        _pair(self.features.contexts(rows), own, members, self.crosses, out)
        return out

    def offered_contexts(self, rows: Codes) -> tuple[Floats, Ints | None]:
        if self.offers is None:
            return self.contexts(rows), None
        arms = self.offered_arms(rows)
        return self.contexts_of(rows, arms), arms

    def played(self, rows: Codes, arms: Codes) -> Floats:
        return self.contexts_of(rows, arms[:, None])[:, 0]

    def sparse_played(self, rows: Codes, arms: Codes) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array(self.played(rows, arms))

    def parameters_of(self, arms: Codes) -> Codes:
        return np.zeros_like(arms)

    def predictions(self, rows: Codes, predict: Callable[[Floats], Floats]) -> Floats:
        arms, values = self.offered_arms(rows), np.zeros((len(rows), self.n_arms))
        values[self.masks(rows)] = predict(self.contexts_of(rows, arms)[arms >= 0])[0]
        return values

    def products_of(self, features: range) -> int:
        return int(np.isin(self.crosses[:, 0], features).sum())


@dataclass(frozen=True)
class CatalogueRounds(PairedRounds):
    """Rounds whose arms are the items of a catalogue."""

    description = "a log with items="
    has_a_catalogue = True

    def members(self, rows: Codes, arms: Codes) -> Ints:
        return np.where(arms < 0, NO_ARM, arms).astype(np.int64)

    def contexts(self, rows: Codes) -> Floats:
        return self.contexts_of(rows, np.tile(np.arange(self.n_arms), (len(rows), 1)))

    def linear_values(self, rows: Codes, coefficients: Floats) -> Floats:
        """Return the values as a bilinear form, so that no context is made."""
        own, shared = self.own_features.dim - 1, self.features.dim - 1
        ends = [own, own + shared, self.dim - 1]
        of_item, of_round, products, intercept = np.split(coefficients[:, 0], ends)
        form = np.zeros((shared + 1, own + 1))
        form[-1, :-1], form[:-1, -1], form[-1, -1:] = of_item, of_round, intercept
        form[tuple(self.crosses.T)] = products
        items = self.own_features.sparse_contexts(np.arange(self.n_arms))
        return np.asarray(items @ (self.features.contexts(rows) @ form).T).T


@dataclass(frozen=True)
class CandidateRounds(PairedRounds):
    """Rounds that have a row for each arm on offer."""

    starts: Ints  # each round's first row
    ids: Ids | None = None

    description = "a table with a row for each candidate"
    arms_are_rows = True
    unit = "round"

    @classmethod
    def of_sizes(cls, features: Features, candidates: Features, pairing: Pairing, sizes: Ints) -> Self:
        """Return the rounds of candidates that stand in order, so many for each round."""
        n_arms, starts = int(sizes.max(initial=1)), sizes.cumsum() - sizes
        return cls(features, n_arms, leading_offers(sizes), candidates, pairing.cross_indices(), starts)

    def subset(self, rows: Codes) -> Self:
        return replace(super().subset(rows), starts=self.starts[rows])

    def facts(self) -> dict[str, str]:
        rows = f"{self.offer_sizes.sum():,}, in {len(self):,} rounds"
        return {"Rows": rows} | self._facts_of_offers() | self._facts_of_features()

    def members(self, rows: Codes, arms: Codes) -> Ints:
        return np.where(arms < 0, NO_ARM, self.starts[rows, None] + arms).astype(np.int64)

    def contexts(self, rows: Codes) -> Floats:
        """Return the contexts, in which a position that its round lacks is all 0."""
        return self.contexts_of(rows, self._positions(rows))

    def linear_values(self, rows: Codes, coefficients: Floats) -> Floats:
        return self.contexts(rows) @ coefficients[:, 0]

    def by_position(self, rows: Codes, values: np.ndarray, fill: int = 0) -> np.ndarray:
        """Spread a value for each candidate to the shape (rows, arms)."""
        members = self.members(rows, self._positions(rows))
        return np.where(members == NO_ARM, fill, values[members])

    def with_new_categories_averaged(self, encoding: Encoding) -> Self:
        own_features = encoding.of_arms.with_new_categories_averaged(self.own_features)
        return replace(super().with_new_categories_averaged(encoding), own_features=own_features)

    def known_names(self, listed: list[str]) -> list[str]:
        return [] if self.ids is None else self.ids.names

    def lasting_names(self, listed: list[str]) -> list[str]:
        return []

    def name_indices(self, arms: Codes) -> Codes:
        return self._named().codes[self.member_in_each(arms)]

    def by_arm(self, rows: Codes, values: Floats) -> Floats:
        return self.by_position(rows, values[self._named().codes])

    def with_named_arms(self, listed: list[str]) -> tuple[Rounds, list[str]]:
        from scipy.sparse import csr_array

        codes, names = self._named()
        entries = np.ones(len(codes), np.bool_), codes, np.append(self.starts, len(codes))
        offers = csr_array(entries, shape=(len(self), len(names))).sorted_indices()
        return ListRounds(self.features, len(names), offers), names

    def files_features(self) -> list[Features]:
        return [self.features, self.own_features]

    def fingerprints(self, arms: Codes, rewards: Floats) -> Prints:
        shown = self.own_features.subset(self.starts + arms)  # a position says nothing of the arm
        return fingerprints(self.features, *shown.numbers.T, *shown.ones.T, rewards)

    def own_rows(self, encoding: Encoding) -> list[OwnRows]:
        return [OwnRows(encoding.of_arms, self.own_features, self.starts)]

    def _positions(self, rows: Codes) -> Ints:
        positions = np.arange(self.n_arms)
        return np.where(positions < self.offer_sizes[rows, None], positions, NO_ARM)

    def _named(self) -> Ids:
        if self.ids is None:
            raise ValueError("These candidates have no names. Give the column of their ids as action=.")
        return self.ids


def form_of(encoding: Encoding) -> type[Rounds]:
    """Return the class of the rounds that an encoding was learned from."""
    if encoding.pairing is None:
        return ListRounds
    return CandidateRounds if encoding.pairing.round else CatalogueRounds


def listed_rounds(
    encoding: Encoding, features: Features, n_arms: int, offers: "csr_array | None", items: Features | None
) -> Rounds:
    """Return rounds with a list of arms, which have features if there are ``items``."""
    if items is None or encoding.pairing is None:
        return ListRounds(features, n_arms, offers)
    return CatalogueRounds(features, n_arms, offers, items, encoding.pairing.cross_indices())


def leading_offers(sizes: Ints) -> "csr_array | None":
    """Return offers of each round's first so many positions, or None if all rounds are alike."""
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

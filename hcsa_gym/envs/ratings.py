"""A bandit made of ratings, such as MovieLens's."""

import numpy as np

from agents.common import Floats, Ints, require_memory, setting
from hcsa_gym.data.options import RatingsOptions
from hcsa_gym.envs.problem import Problem
from hcsa_gym.envs.table import forget_sources, horizon_setting
from hcsa_gym.errors import warn_of_notes

_MOST_DEVIATIONS = 10.0  # a product of two vectors' entries has very long tails
_PAIRS_FOR_SCALES = 50_000
_COPIES_IN_AN_SVD = 6


class RatingsCB(Problem, RatingsOptions):
    """Recommending from ratings: a round offers one user some items, and pays that user's true rating.

    Source: Your file or DataFrame, such as MovieLens; docs/guides/candidates.md has an example.
    Contexts: One for each item. It has the entrywise product of the user's and the item's vectors from a
        truncated SVD, both offsets, the log of the item's count, any side features, and an intercept. Each
        seed splits the ratings in half: one half gives the features, and only the other is ever offered.
    Reward: The user's rating of the played item.
    Fails: Only items that the user chose to rate are offered. A rating can come again in a later round, and a
        flexible model can then remember it.
    """

    n_arms: int = setting(10, "items on offer in a round", at_least=2, at_most=10_000)
    rank: int = setting(8, "length of the users' and items' vectors", at_least=1, at_most=1000)
    horizon: int = horizon_setting("rounds; by default half the ratings over n_arms")

    def prepare_problem(self) -> None:
        from hcsa_gym.data.readers.ratings import read_ratings  # pandas is slow to import

        ratings = self._ratings = read_ratings(self)
        warn_of_notes(ratings.notes, self.data)
        counts = np.bincount(ratings.users)
        if (counts.max() + 1) // 2 < self.n_arms:
            raise ValueError(
                f"RatingsCB: a round needs {self.n_arms} of one user's ratings from the half that is "
                f"offered, and no user has more than {counts.max():,} in all. Lower n_arms, or check user= "
                "and item=."
            )
        self.horizon = self.horizon or max(len(ratings.values) // 2 // self.n_arms, 1)
        self.dim = self.rank + 3 + ratings.side.dim
        self.observation_bound = max(_MOST_DEVIATIONS, ratings.side.bound())
        vectors = len(counts) + ratings.side.n_arms
        self.floats_kept_a_seed = len(ratings.values) // 4 + (self.rank + 2) * vectors
        self._require_room_for_the_svd(len(counts), ratings.side.n_arms)
        self.source_files = forget_sources(self, "data", "users", "items")

    def _require_room_for_the_svd(self, users: int, items: int) -> None:
        """It holds several copies of the vectors or, where the rank is full, of all users by all items."""
        require_memory(
            _COPIES_IN_AN_SVD * (users + items) * self.rank + 4 * _PAIRS_FOR_SCALES * self.rank,
            f"RatingsCB with rank={self.rank:,} on {users:,} users and {items:,} items",
            "Lower rank.",
        )

    def rounds_identity(self) -> dict[str, object]:
        return super().rounds_identity() | {"data": f"sha256:{self._ratings.digest}"}

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if not {"users", "items"} <= self.given_settings:
            idle["max_crosses"] = "both users= and items="
        if not {"users", "items"} & self.given_settings:
            idle["standardise"] = "users= or items="
        return idle

    def seeds_draw_the_problem(self) -> bool:
        return True

    def reset(self, rng: np.random.Generator) -> None:
        from hcsa_gym.envs.factors import fitted_factors

        ratings, shape = self._ratings, (len(self._ratings.side), self._ratings.side.n_arms)
        halves = np.array_split(rng.permutation(len(ratings.values)).astype(np.int32), 2)
        if np.bincount(ratings.users[halves[0]]).max() < self.n_arms:
            halves.reverse()  # on a tiny table, the other half has a round
        offered, known = halves
        users, items, values = ratings.users[known], ratings.items[known], ratings.values[known]
        self._factors = fitted_factors(users, items, values, shape, self.rank)
        self._offered = offered[np.argsort(ratings.users[offered], kind="stable")]
        self._sizes = np.bincount(ratings.users[offered], minlength=shape[0])
        self._starts = self._sizes.cumsum() - self._sizes
        self._users = np.flatnonzero(self._sizes >= self.n_arms)
        pairs = rng.choice(self._offered, _PAIRS_FOR_SCALES)  # who rated what, but not how
        sample = self._factors.features(ratings.users[pairs], ratings.items[pairs])
        self._centres = sample.mean(axis=0)
        self._deviations = np.where(np.ptp(sample, axis=0), sample.std(axis=0), 1)

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        ratings, users = self._ratings, rng.choice(self._users, len(rounds))
        picks = np.array([rng.choice(size, self.n_arms, replace=False) for size in self._sizes[users]])
        rows = self._offered[self._starts[users, None] + picks]
        features = self._factors.features(ratings.users[rows], ratings.items[rows])
        learned = (features - self._centres) / self._deviations
        parts = [
            learned.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS),
            ratings.side.contexts_of(users, ratings.items[rows]),
        ]
        return np.concatenate(parts, axis=2), ratings.values[rows]

"""What reading a table gives: its rounds, how it was understood, and what its arms pay."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.common import Codes, Floats
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.data.spelling import indices_among

OfferSetting = str | list[str] | None  # a value of available= that names columns


class Catalogue(NamedTuple):
    """A table of items or of users, with a row of features for each key."""

    keys: list[str]
    features: Features
    encoding: Encoding
    key_column: str
    digest: str
    columns: list[tuple[str, str]]  # each one's name and treatment
    notes: list[str]

    def features_of(self, keys: list[str]) -> Features:
        return self.features.subset(indices_among(keys, self.keys))


@dataclass(frozen=True)
class Table:
    """A table as a bandit. Unless it is a log's, it has either ``classes`` or ``rewards``."""

    rounds: Rounds
    encoding: Encoding
    digest: str
    facts: dict[str, str]
    columns: list[tuple[str, str]]  # each one's name and treatment
    notes: list[str]
    offer_setting: OfferSetting = None  # finds the offers among further rows
    classes: Codes | None = None
    rewards: Floats | None = None  # for each row and arm, or for each candidate

    @property
    def names(self) -> list[str]:
        """The names of the classes, or of the reward columns."""
        return self.encoding.arms

    @property
    def features(self) -> Features:
        return self.rounds.features

    @property
    def rows(self) -> int:
        return len(self.rounds)

    def paid(self, rows: Codes, arms: Codes) -> Floats:
        """Return what some arms pay in some rows. The two arrays are broadcast."""
        if self.classes is None:
            return np.asarray(self.rewards)[rows, arms]
        return (self.classes[rows] == arms).astype(np.float64)


def array_digest(*arrays: np.ndarray | None) -> str:
    """Return a digest of the arrays' shapes and bytes."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()

from agents.common import setting
from hcsa_gym.data.options import TableOptions
from hcsa_gym.data.table import Table
from hcsa_gym.envs.table import RowsProblem, read_dataset
from hcsa_gym.errors import warn_of_notes

_READING = TableOptions.declared_settings


class DatasetCB(RowsProblem):
    """Public tables by name: seven that need no download, those of the papers, and any of OpenML's.

    Source: docs/reference/datasets.md has the sizes and credits. It needs the extra data. A table that is not
        bundled is read from the folder that the environment variable HCSA_GYM_DATA names, or else downloaded
        once.
    Contexts: One in each round, from a row, as in TableCB-v0.
    Reward: Each class is an arm, and the right one pays 1. On yeast, each of a row's labels does.
    Fails: Papers prepare these tables in several ways, so compare figures only under the same
        ``preparation``.
    """

    name: str = setting(
        "digits",
        "bundled: digits, breast_cancer, segments, bananas, phishing, shuttle, yeast; others: magic, eeg, "
        "mushroom, letter, pendigits, phoneme, satimage, spambase, kr-vs-kp, electricity, sick, nursery, "
        "adult, statlog, covertype, mnist, openml:ID",
    )
    # For OpenML's tables, which may need them as a user's own does.
    label = _READING["label"]
    rewards = _READING["rewards"]
    drop = _READING["drop"]
    categorical = _READING["categorical"]
    missing = _READING["missing"]
    bad_rows = _READING["bad_rows"]
    max_arms = _READING["max_arms"]

    verbatim_settings = TableOptions.verbatim_settings

    def read_rows(self) -> Table:
        given = {key: getattr(self, key) for key in self.given_settings if key in _READING}
        table, self._credit = read_dataset(self.name, given)
        warn_of_notes(table.notes, self.name)
        return table

    def rounds_identity(self) -> dict[str, object]:
        return super().rounds_identity() | {"credit": self._credit}  # so that reports carry it

"""Reading a table from content that a test has written."""

import warnings

import numpy as np

from hcsa_gym.envs.table import TableCB
from hcsa_gym.errors import TableWarning


def read(tmp_path, content, label=-1, **settings):
    (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TableWarning)
        return TableCB(data=tmp_path / "t", label=label, **settings).table


def contexts_of(table):
    return table.features.contexts(np.arange(table.rows))

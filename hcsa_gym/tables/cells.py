"""A table's cells as a reader found them, before any is interpreted."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.common import unknown
from hcsa_gym.tables.options import listed


@dataclass
class Cells:
    frame: pd.DataFrame  # its columns are positions
    names: list[str]
    lines: NDArray[np.int64]  # where each row is in the file
    unit: str = "row"  # what those count
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was guessed or left out

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, kind: str) -> "Cells":
        names = [tidy(str(name)) for name in frame.columns]
        numbered = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        notes = [
            f"The index {name!r} is not a feature; reset_index() makes it one."
            for name in frame.index.names
            if name
        ]
        return cls(numbered, names, np.arange(1, len(frame) + 1), facts={"Format": kind}, notes=notes)

    def place(self, row: int | np.integer[Any]) -> str:
        return f"{self.unit} {self.lines[row]}"


def tidy(text: str) -> str:
    """Without padding, and with one spelling for each gap and each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\ufeff", "").replace("\u200b", "").split()))


def find_column(option: str, wanted: Any, names: Sequence[str]) -> int:
    """Text is a name if a column has it, and otherwise an index."""
    text = tidy(str(wanted))
    if text not in names:
        text = next((name for name in names if name.casefold() == text.casefold()), text)
    is_index = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
    if is_index and text in names and 0 <= wanted < len(names) and names[wanted] != text:
        raise ValueError(
            f"{option}={text} is one column's name and another's index. Give {option}={text!r} for the "
            f"name, or {option}={wanted - len(names)} for the index."
        )
    if text in names and not (is_index and -len(names) <= wanted < len(names)):
        places = [place for place, name in enumerate(names) if name == text]
        if len(places) > 1:
            raise ValueError(f"columns {places} are all named {text!r}. Give {option}= as an index.")
        return places[0]
    if not text.removeprefix("-").isdecimal():
        raise ValueError(f"{option}=: " + unknown("column", text, names) + " An index from 0 works too.")
    if not -len(names) <= int(text) < len(names):
        raise ValueError(f"{option}={text} is out of range: the columns count from 0 to {len(names) - 1}.")
    return int(text) % len(names)


def find_columns(option: str, wanted: Any, names: Sequence[str]) -> list[int]:
    return list(dict.fromkeys(find_column(option, item, names) for item in listed(wanted, names)))

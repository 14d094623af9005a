"""Opens what ``data=`` names, so that an error says which table it is about."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from agents.common import brief, clipped
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.files import read_file
from hcsa_gym.data.reading.options import ReadingOptions, refuse_size

TABLE_SOURCES = str | os.PathLike | pd.DataFrame | Cells


@contextlib.contextmanager
def opened(options: ReadingOptions, frame_name: str = "The DataFrame") -> Iterator[Cells]:
    """The cells of a path or a DataFrame. A ValueError within gains the source's name."""
    data = options.data
    if not isinstance(data, TABLE_SOURCES):
        raise ValueError(f"Give data= as the path of a table or as a pandas DataFrame, got {brief(data)}.")
    try:
        if isinstance(data, Cells):
            cells = data
        elif isinstance(data, pd.DataFrame):
            cells = Cells.of_frame(data, "DataFrame")
        else:
            cells = read_file(Path(data).expanduser(), options)
        refuse_size(*cells.frame.shape)
        yield cells
    except ValueError as error:
        source = frame_name if isinstance(data, pd.DataFrame | Cells) else data
        raise ValueError(f"{source}: {clipped(str(error), 700)}") from error

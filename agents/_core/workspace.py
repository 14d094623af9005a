"""One model inside the Vowpal Wabbit library: its calls, and its file."""

import contextlib
import re
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agents.common import brief

# The library's file holds flags, which it obeys when it opens the file. Others could name a path.
_SAFE_FLAGS = """
    --adaptive --bag --cb_adf --cb_explore_adf --cb_max_cost --cb_min_cost --cb_type mtr --cover --csoaa_ldf
    multiline --csoaa_rank --epsilon --gamma_exponent --gamma_scale --ignore_linear s --invariant --lambda
    --learning_rate --mellowness --noconstant --power_t --psi --quadratic sa --random_seed --regcbopt
    --softmax --squarecb
"""
_NUMBER = re.compile(r"-?\d[\d.e+-]*")
# After the version: an empty id, the labels' range and the bits, no topics or n-grams, and the flags' length.
_HEADER = re.compile(rb"(?s).\0\0\0(9\.[\d.]+\0)\x01\0\0\0\0m.{12}\0{12}(.{4})")


class Workspace:
    """A workspace is a model that can be copied and pickled, which the library's own cannot.

    Args:
        flags: The library's command line.
        unsaved_flags: Those of them that its file does not hold.
    """

    def __init__(self, flags: list[str], unsaved_flags: list[str]) -> None:
        import vowpalwabbit

        self._library = vowpalwabbit.Workspace(arg_list=[*flags, "--quiet"])
        self._unsaved_flags = unsaved_flags

    @classmethod
    def from_file_content(cls, content: bytes, unsaved_flags: list[str]) -> "Workspace":
        """Open what ``file_content`` gave. The library reads a model only from a file on disk."""
        _refuse_foreign_flags(content)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model"
            path.write_bytes(content)
            try:
                return cls(["-i", str(path), *unsaved_flags], unsaved_flags)
            except RuntimeError as error:
                raise ValueError(f"Vowpal Wabbit cannot open its model ({error})") from error

    def file_content(self) -> bytes:
        """Return the bytes of the library's own file."""
        with tempfile.TemporaryDirectory() as folder:
            self._library.save(Path(folder) / "model")
            return (Path(folder) / "model").read_bytes()

    def learn(self, lines: list[str]) -> None:
        """Learn one round, which has a line for each arm."""
        with self._parsed(lines) as examples:
            self._library.learn_multi(examples)

    def probabilities(self, lines: list[str]) -> list[float]:
        """Return the chance of each arm among a round's lines."""
        with self._parsed(lines) as examples:
            self._library.predict_multi(examples)
            return examples[0].get_action_scores()

    def __reduce__(self) -> tuple[object, ...]:
        return Workspace.from_file_content, (self.file_content(), self._unsaved_flags)

    @contextlib.contextmanager
    def _parsed(self, lines: list[str]) -> Iterator[Any]:
        """Yield the library's own examples. Its public calls wrap each, which takes four times as long."""
        examples = self._library._parse("\n".join(lines))  # noqa: SLF001
        try:
            yield examples
        finally:
            self._library._finish_example_multi_ex(examples)  # noqa: SLF001


def _refuse_foreign_flags(content: bytes) -> None:
    header = _HEADER.match(content)
    if header is None or content[0] != len(header[1]):
        raise ValueError("Vowpal Wabbit cannot open its model, whose header is not one that we write")
    (length,) = struct.unpack("<I", header[2])
    flags = content[header.end() : header.end() + length].rstrip(b"\0").decode(errors="replace")
    for word in flags.split():
        if word not in _SAFE_FLAGS.split() and not _NUMBER.fullmatch(word):
            raise ValueError(f"Vowpal Wabbit's model holds {brief(word)}, which is no flag that we write")

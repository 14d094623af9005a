"""What a log says was on offer and was shown, in each of its forms."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from agents.common import Codes, Ints, brief
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.logs.offers import FLAGS, OfferColumns, OfferReader, offer_columns, own_offer_columns
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.options import LogOptions
from hcsa_gym.data.reading.selection import arms_of_columns
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among
from hcsa_gym.data.tables.candidates import keep_rounds
from hcsa_gym.data.tables.catalogue import Catalogue
from hcsa_gym.data.tables.targets import keep_rows, read_arms

_FLAGS = FLAGS | {"": False}


class Shown(NamedTuple):
    """Each round's arm among the names, and the offers if they vary."""

    arms: Codes
    names: list[str]
    offers: Any = None
    offer_columns: OfferColumns | None = None


def shown_arms(
    cells: Cells, columns: Columns, index: int, roles: dict[int, str], options: LogOptions,
    like: Encoding | None, catalogue: Catalogue | None,
) -> Shown:  # fmt: skip
    """With a row for each round. Of a catalogue, the arms are the items that are shown or on offer."""
    arms: Codes
    if catalogue is None:
        arms, names = read_arms(cells, columns, index, "action", options, like)
        known = names
    else:
        arms, names = _shown_items(cells, columns, index, options, catalogue)
        known = list(dict.fromkeys(names + catalogue.keys))
    found = _offer_columns(cells, options, roles, names, like)
    if found is None:
        return Shown(arms, names)
    offers, is_bad, fault = OfferReader(known).of_columns(cells, found)
    fix = "Mend it"
    if "known arms" in fault:
        fix = "Add it to items=" if catalogue else "Mend it (a log cannot value an arm that it never shows)"
    kept = keep_rows(cells, ~is_bad, fault, options, fix)
    arms, offers = arms[kept], offers[kept]
    was_offered = np.asarray(offers[np.arange(len(arms)), arms]).ravel()
    fault = f"the arm {brief(names[arms[was_offered.argmin()]])}, which was not on offer there"
    kept = keep_rows(cells, was_offered, fault, options, "Mend the arm or the offer")
    used = np.union1d(np.arange(len(names)), offers.indices)
    return Shown(arms[kept], [known[arm] for arm in used], offers[kept][:, used].sorted_indices(), found)


def chosen_rows(
    cells: Cells, columns: Columns, index: int, sizes: Ints, options: LogOptions
) -> tuple[Ints, Ints]:
    """With a row for each candidate: the sizes of the rounds that are kept, and each one's row shown."""
    (codes, texts), name = columns.distinct(index), brief(cells.names[index])
    flags = [
        _FLAGS.get("" if columns.means_no_value(text) else text.lower().removesuffix(".0")) for text in texts
    ]
    for row in np.flatnonzero(np.array([flag is None for flag in flags])[codes])[:1]:
        raise ValueError(
            f"{cells.location(row)} has {brief(texts[codes[row]])} in column {name}, which must hold 1 for "
            "the candidate that was shown and 0 for the others. Mend it, or choose another chosen=."
        )
    is_chosen, rounds = np.array(flags, np.bool_)[codes], np.repeat(np.arange(len(sizes)), sizes)
    counts = np.bincount(rounds, is_chosen)
    first = (counts != 1).argmax()
    lines = np.sort(cells.lines[(rounds == first) & (is_chosen | (counts[first] == 0))])
    fault, fix = (
        f"the round of {cells.unit} {lines[0]} has no 1 in column {name}",
        "Mark the row that was shown",
    )
    if counts[first] > 1:
        fault = f"{cells.unit} {lines[1]} is a second choice in the round of {cells.unit} {lines[0]}"
        fix = "Mark only one (several shown at once, a slate, are not supported)"
    kept_sizes = keep_rounds(cells, sizes, counts == 1, fault, fix, options)
    return kept_sizes, np.flatnonzero(is_chosen[(counts == 1)[rounds]])


def _shown_items(
    cells: Cells, columns: Columns, index: int, options: LogOptions, catalogue: Catalogue
) -> tuple[Codes, list[str]]:
    found = columns.categories(index)
    codes = found.codes[
        keep_rows(cells, found.codes >= 0, f"no arm in column {brief(cells.names[index])}", options)
    ]
    items = indices_among(found.levels, catalogue.keys)
    fault = f"the item {brief(found.levels[codes[items[codes].argmin()]])}, which items= lacks"
    codes = codes[keep_rows(cells, items[codes] != UNKNOWN, fault, options, "Add it to items=")]
    in_order = dict.fromkeys(items[np.unique(codes)].tolist())  # that of a log with no catalogue
    arms = np.zeros(len(catalogue.keys), np.int32)
    arms[list(in_order)] = np.arange(len(in_order))
    if len(in_order) < 2:
        raise ValueError("it shows just one item, and a bandit needs two arms. Choose another action=.")
    return arms[items[codes]], [catalogue.keys[item] for item in in_order]


def _offer_columns(
    cells: Cells, options: LogOptions, roles: dict[int, str], names: list[str], like: Encoding | None
) -> OfferColumns | None:
    """Those that are named. Or else those of our own logs, if every arm has one and none has another use."""
    if options.available is not None:
        found = offer_columns(options.available, cells.names)
        for index in roles.keys() & found.indices:
            raise ValueError(f"column {cells.names[index]!r} is in available=, but is {roles[index]!r} too.")
        return found
    own = own_offer_columns(cells.names)
    if own is None:
        return None
    taken = {*roles, *options.columns_of("categorical", cells.names)}
    headers = [cells.names[index] for index in own.indices]
    is_a_feature = like is not None and any(like.header[position] in headers for position in like.positions)
    with contextlib.suppress(ValueError):
        covers_arms = set(arms_of_columns(headers, names)) - {UNKNOWN} == set(range(len(names)))
        are_flags = cells.frame[own.indices].isin([0, 1, "0", "1"]).all(axis=None)
        if covers_arms and are_flags and not is_a_feature and taken.isdisjoint(own.indices):
            return own
    return None

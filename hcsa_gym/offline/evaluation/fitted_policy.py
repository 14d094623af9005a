"""A ``Policy`` on the rows of a log, which it reads by its own encoding."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.common import Codes, Floats, brief
from hcsa_gym.data.features.rounds import (
    CandidateRounds,
    CatalogueRounds,
    ListRounds,
    Rounds,
    listed_rounds,
)
from hcsa_gym.data.options import Role
from hcsa_gym.data.readers.candidates import matched_rounds
from hcsa_gym.data.readers.logs import LogSource
from hcsa_gym.data.spelling import UNKNOWN, indices_among
from hcsa_gym.loop.adapter import Adapter, in_pieces
from hcsa_gym.offline.policy.draws import apply_floor
from hcsa_gym.offline.policy.state import PolicyState, with_new_arms

ProbabilitiesOfRows = Callable[[Codes], Floats]

_FEWEST_ROWS, _MOST_ROWS, _MOST_ENTRIES = 20, 500, 20_000_000
_LEAST_SHARE = 0.005


class LogView(NamedTuple):
    """A log's rounds as a policy meets them, and the way from its chances to those of the log's arms."""

    rounds: Rounds
    to_logs_arms: Callable[[Floats], Floats] = np.asarray

    def probabilities(self, adapter: Adapter, floor: float, rows: Codes) -> Floats:
        """Return the chances that ``decide`` would use. Asking for them may move the agent's draws."""
        chances = None
        if floor:  # which is not linear in the chances, so that a draw cannot stand in for them
            with contextlib.suppress(NotImplementedError):
                chances = adapter.probabilities(self.rounds, rows)
        if chances is None:
            chances = adapter.unbiased_probabilities(self.rounds, rows)
        if floor:
            apply_floor(chances, self.rounds.masks(rows), floor)
        return self.to_logs_arms(chances)


def on_the_log(state: PolicyState, owner: str, source: LogSource) -> LogView:
    """Return the log as a policy meets it."""
    logs_form = type(source.log.rounds)
    if state.form.arms_are_rows != logs_form.arms_are_rows:
        raise ValueError(
            f"{owner} was fitted to {state.form.description}, and this is {logs_form.description}."
        )
    return _BY_FORM[state.form](state, owner, source)


def doubt_about_arms(state: PolicyState, rounds: Rounds, logged: list[str]) -> str:
    """Return a warning if a policy that may pick any of its arms picks some that the log cannot value."""
    is_unlogged = indices_among(state.arms, logged) == UNKNOWN
    if rounds.offers is not None or not is_unlogged.any():
        return ""
    whole = listed_rounds(state.encoding, rounds.features, len(state.arms), None, state.catalogue)
    count = np.clip(_MOST_ENTRIES // (whole.n_arms * whole.dim), _FEWEST_ROWS, _MOST_ROWS)
    rows = np.unique(np.linspace(0, len(whole) - 1, count).astype(np.int64))
    chances = in_pieces(Adapter(state.agent, (whole.n_arms,)).unbiased_probabilities, whole, rows)
    share = chances[:, is_unlogged].sum(axis=1).mean()
    if share < _LEAST_SHARE:
        return ""
    noun = "item" if state.catalogue else "arm"
    return (
        f"It is scored on the log's {noun}s alone. In use, it would send {share:.0%} of the traffic to the "
        f"{is_unlogged.sum():,} {noun}(s) that this log never shows, whose value is unknown. To ship what "
        f"was scored, give decide the log's {noun}s as available=."
    )


def _on_candidates(state: PolicyState, owner: str, source: LogSource) -> LogView:
    encoded, rounds = matched_rounds(source.rows.expecting(state.encoding), state.encoding)
    ids = source.rows.schema.columns(Role.ACTION)  # which may be a feature
    source.refuse_outcomes((index for index in encoded.treatments if index not in ids), owner)
    _note_learned_rows(state, rounds, source.log.arms, owner, source)
    return LogView(rounds.with_new_categories_averaged(state.encoding))


def _on_items(state: PolicyState, owner: str, source: LogSource) -> LogView:
    return LogView(_with_items(state, _read_as_a_list(state, owner, source), owner, source))


def _read_as_a_list(state: PolicyState, owner: str, source: LogSource) -> Rounds:
    """Return the log's rounds and arms, with the policy's own features of the rounds."""
    log, encoded = source.log, source.rows.expecting(state.encoding).encoded()
    source.refuse_outcomes(encoded.treatments, owner)
    features = state.encoding.with_new_categories_averaged(encoded.features)
    rounds = ListRounds(features, log.n_arms, log.rounds.offers)
    _note_learned_rows(state, rounds, indices_among(log.table.names, state.arms)[log.arms], owner, source)
    return rounds


def _note_learned_rows(
    state: PolicyState, rounds: Rounds, arms: Codes, owner: str, source: LogSource
) -> None:
    if state.learned_rows.recur_in(rounds.fingerprints(arms, source.log.rewards)):
        source.note(
            f"{owner} learned from rows of this log, so its value here flatters it. Score it on other rows, "
            "or give its agent's name, which is then trained and scored on different folds."
        )


def _with_items(state: PolicyState, rounds: Rounds, owner: str, source: LogSource) -> Rounds:
    """It chooses among the log's items, with their features as ``items=`` has them if that is given."""
    names, own_count = source.log.table.names, len(state.arms)
    if source.log.catalogue is not None:
        own = state.catalogue
        state = with_new_arms(state, source.rows.options.resolved_settings["items"], replaces=True)
        assert own is not None
        assert state.catalogue is not None
        known = np.arange(own_count)
        is_changed = ~np.isclose(own.contexts(known), state.catalogue.contexts(known)).all(axis=1)
        if is_changed.any():
            source.note(
                f"{owner} has other features than items= for {is_changed.sum():,} item(s), such as "
                f"{brief(state.arms[is_changed.argmax()])}. It is scored with those of items=, which should "
                "be as they were when the log was written."
            )
    items = indices_among(names, state.arms)
    if (items == UNKNOWN).any():
        raise ValueError(
            f"{owner} does not know the item {brief(names[items.argmin()])}. Give items=, or call add_arms."
        )
    assert state.catalogue is not None
    catalogue = state.catalogue.subset(items)
    return listed_rounds(state.encoding, rounds.features, rounds.n_arms, rounds.offers, catalogue)


def _on_its_own_arms(state: PolicyState, owner: str, source: LogSource) -> LogView:
    rounds = ListRounds(_read_as_a_list(state, owner, source).features, len(state.arms))
    log, in_log = source.log, indices_among(state.arms, source.log.table.names)
    shared = np.flatnonzero(in_log != UNKNOWN)
    entries = np.ones(len(shared)), (shared, in_log[shared])
    to_logs_arms = sparse.csr_array(entries, shape=(len(in_log), log.n_arms))
    if log.rounds.offers is not None:
        rounds = replace(rounds, offers=(log.rounds.offers @ to_logs_arms.T).astype(np.bool_))
        if not rounds.offer_sizes.all():
            where = log.location(rounds.offer_sizes.argmin())
            raise ValueError(f"{owner} knows none of the arms on offer in {where}. Call add_arms.")

    def on_the_logs_arms(probabilities: Floats) -> Floats:
        if unlogged := np.flatnonzero((in_log == UNKNOWN) & probabilities.any(axis=0)).tolist():
            raise ValueError(
                f"{owner} picks the arm {brief(state.arms[unlogged[0]])}, which this log never shows, "
                "so the log cannot tell its value. If that arm was not on offer, give available=."
            )
        return np.asarray(probabilities @ to_logs_arms)

    return LogView(rounds, on_the_logs_arms)


_BY_FORM = {ListRounds: _on_its_own_arms, CatalogueRounds: _on_items, CandidateRounds: _on_candidates}

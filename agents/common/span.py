"""A span is a run of consecutive rounds that an agent may play in one call."""

from typing import NamedTuple

from agents.common.arrays import Bools, Floats, Ints


class Span(NamedTuple):
    """Its first four arrays start with the axes (rounds, learners).

    The rounds before ``first`` were played earlier, and are here because their rewards are late. ``contexts``
    and ``masks`` hold a single round if all rounds are alike.
    """

    contexts: Floats
    masks: Bools
    payoffs: Floats  # what each arm would pay
    arms: Ints  # the agent fills in those from ``first`` on
    first: int
    arrived: Ints  # for each round to play, how many of the span's rewards have arrived by its end
    slots: Ints  # for each round to play, its index in ``estimates``, or -1
    estimates: Floats  # the agent fills in each arm's, after those rounds' updates

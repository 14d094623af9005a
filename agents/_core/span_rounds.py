"""What every kernel that plays a span reads from its rounds."""

from agents._core.inputs import is_small
from agents.common import Bools, Floats, Span, merged


@merged
def offer_in(span: Span, row: int) -> tuple[Floats, Bools]:
    """Return a round's contexts and mask."""
    return span.contexts[min(row, len(span.contexts) - 1)], span.masks[min(row, len(span.masks) - 1)]


@merged
def has_huge_contexts(span: Span, row: int) -> bool:
    """Return whether ``act`` might refuse a round. The test also draws its contexts into the cache."""
    return row < len(span.contexts) and not is_small(span.contexts[row])


@merged
def collect_rewards(span: Span, row: int, rewards: Floats) -> None:
    """Write what each learner's arm paid in a round."""
    for n in range(len(rewards)):
        rewards[n] = span.payoffs[row, n, span.arms[row, n]]

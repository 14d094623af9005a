"""Learning from a table or a log, and judging a policy on a log, with no env to play."""

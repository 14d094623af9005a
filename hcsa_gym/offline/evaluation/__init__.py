"""Off-policy evaluation: estimates of a policy's value on a log, and their intervals."""

"""A study compares agents: it plans what to run, runs it, and reports the results."""

"""Comparing agents: what to run, running it, its results and their report."""

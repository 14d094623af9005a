"""What to run: envs, agents and seeds, as checked data."""

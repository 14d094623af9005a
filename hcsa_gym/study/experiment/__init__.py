"""An experiment says what to run: envs, agents and seeds, as checked data."""

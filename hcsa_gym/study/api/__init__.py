"""This public face of a study joins an experiment, its execution, its results and their report."""

"""A reader for each thing that a table can be. Each takes its rows through the one pipeline."""

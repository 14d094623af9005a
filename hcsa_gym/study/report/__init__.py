"""Showing results: figures, tables, the page, an experiment's dashboard, and progress."""

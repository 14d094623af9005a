"""A search is reported here: in words, in figures, on a page and on a dashboard."""

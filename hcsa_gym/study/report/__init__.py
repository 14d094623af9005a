"""Results are shown as figures, tables, a page and a dashboard, and progress as a bar."""

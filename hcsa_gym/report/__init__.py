"""Showing results: TensorBoard, figures, tables and the HTML page."""

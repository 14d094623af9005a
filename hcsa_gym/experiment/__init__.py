"""What to run, running it, the results folder, and statistics."""

"""A study's results have a folder's format, their statistics and, for a suite, a leaderboard."""

"""What came out: the folder's format, the statistics and the leaderboard."""

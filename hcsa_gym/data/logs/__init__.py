"""A log's rows, its checks, and the sampling error of a replay."""

"""Each problem has a file, and one Env and one VectorEnv serve them all."""

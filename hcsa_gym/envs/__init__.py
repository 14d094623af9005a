"""The problems, one a file, and the one Env and one VectorEnv that serve them all."""

"""The algorithms of stable-baselines3 play as agents. torch is imported only when one of them trains."""

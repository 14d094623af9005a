"""stable-baselines3 as agents. torch is imported only when one of them trains."""

"""A table as a bandit: its features joined to each row's class or rewards."""

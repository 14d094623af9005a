"""The search finds the instance on which an agent has the most regret. Nothing here is drawn."""

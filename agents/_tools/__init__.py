"""Functions over all agents: making, loading and checking one."""

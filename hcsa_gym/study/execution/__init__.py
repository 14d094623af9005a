"""An experiment runs as tasks on a backend's workers. Observers hear what happens; nothing is drawn."""

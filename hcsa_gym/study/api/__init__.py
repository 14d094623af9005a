"""The public face of a study: it joins an experiment, its execution, its results and their report."""

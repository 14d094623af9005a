"""Running an experiment: tasks, workers and backends. It tells observers what happens, and draws nothing."""

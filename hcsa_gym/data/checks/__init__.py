"""Signs that a table or a log is not what its settings say."""

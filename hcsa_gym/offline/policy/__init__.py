"""A trained agent with its encoding, for decisions on new rows."""

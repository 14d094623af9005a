"""Fixed policies on logs, and a trained agent on new rows."""

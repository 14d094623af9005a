"""From a user's file to features and labels. docs/tables.md gives the rules and the limits."""

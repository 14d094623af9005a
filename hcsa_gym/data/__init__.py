"""From a user's file to typed columns, to their roles, and to rounds."""

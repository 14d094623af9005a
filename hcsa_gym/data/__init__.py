"""From a user's file to typed columns, from those to their roles, and from those to rounds."""

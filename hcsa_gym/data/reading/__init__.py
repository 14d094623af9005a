"""From a user's file to typed columns, with a reader for each format."""

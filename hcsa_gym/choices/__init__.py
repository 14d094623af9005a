"""An agent or an env that the user names is checked, keyed and made ready to build in any process."""

"""An agent or an env as the user names it: checked, keyed, and ready to be built in any process."""

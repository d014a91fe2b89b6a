"""One file for each command. Engines and torch are imported only when a command needs them."""

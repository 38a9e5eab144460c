"""One file a command. They order the steps, and compute nothing."""

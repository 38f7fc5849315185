"""Recording what the daemon heard and chose, for study elsewhere."""

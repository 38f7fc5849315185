"""The built-in pipelines, their frame sources, and the runner that makes one a client of the daemon."""

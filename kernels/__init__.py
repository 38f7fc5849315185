"""The arithmetic of the stages, and the backends that run it."""

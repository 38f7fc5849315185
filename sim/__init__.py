"""Replay and simulation: the daemon's own parts on a mock board and a virtual clock."""

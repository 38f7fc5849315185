"""Profiles: tables from mode to latency and power."""

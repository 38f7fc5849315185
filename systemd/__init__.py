"""The systemd units and the default configuration, and how they get onto a machine."""

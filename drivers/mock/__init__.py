"""Mock boards: a kernel's files, as strict as the real ones, over a model of a board's speed and power."""

"""Object detection around a network: what its tensors mean, resizing for it, and boxes from it."""

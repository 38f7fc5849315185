"""Getting and converting the models that the docs offer. Never needed on the robot."""

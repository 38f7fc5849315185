"""The daemon: the socket, the supervisor and its policies, and the threads that touch the board."""

"""What turns a channel, its cells and a goal into the problem of a solver."""

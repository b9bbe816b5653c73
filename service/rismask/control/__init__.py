"""A controller that learns while it serves: a state machine with no clock and no I/O."""

"""The search for any goal, any number of states, and coupling. `methods` chooses how to go about it."""

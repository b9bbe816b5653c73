"""The parts of `make bench`. Each has `run(folder)`, which prints its figures beside their targets."""

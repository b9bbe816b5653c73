"""Two families of solvers: `signed_sum` for power on cells of two states, and `general` for all else."""

"""The best bitmask for a 1-bit reconfigurable intelligent surface, in process.

The names below are the library's whole public surface. Its modules are internal.
"""

from rismask.errors import InputError
from rismask.optimizer import optimize
from rismask.solution import Solution

__all__ = ["InputError", "Solution", "optimize"]
__version__ = "0.1.0"

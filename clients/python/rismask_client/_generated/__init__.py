# Written by `make contract`. Do not edit.
"""What `make contract` writes from the service's code."""

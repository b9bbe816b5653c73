"""/v1/follow."""

"""A module for each resource: its shapes, their examples and thin routes. The app mounts each `router`."""

"""The HTTP service: schemas and thin routes for each resource, and what guards them."""

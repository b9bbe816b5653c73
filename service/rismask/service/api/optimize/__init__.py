"""/v1/optimize, its batch, /v1/evaluate and /v1/field."""

"""/v1/isac/plan and /v1/localization/jobs."""

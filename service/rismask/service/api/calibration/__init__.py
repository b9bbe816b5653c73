"""/v1/calibration."""

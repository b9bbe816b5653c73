"""What the API and the job workers run on: settings, logs, metrics, priorities and warm-up."""

"""What the API and the job workers share as processes: settings, logs, metrics, priorities and warm-up."""

"""What a node does beside its requests: it runs the queues, and keeps the store in order."""

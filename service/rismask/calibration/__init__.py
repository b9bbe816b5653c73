"""From readings of known masks to the channel of an unknown surface."""

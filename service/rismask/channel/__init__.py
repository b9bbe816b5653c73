"""From the world to a signed sum: geometry, propagation and cell constraints."""

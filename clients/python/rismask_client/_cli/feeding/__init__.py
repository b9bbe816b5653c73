"""From a network's output to reports: `sources` give text, a `format` reads it, and the `sender` posts it."""

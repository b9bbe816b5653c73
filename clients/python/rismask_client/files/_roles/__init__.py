"""Which column or array is what: of a channel, a log, positions or states."""

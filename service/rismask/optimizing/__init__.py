"""From a known channel to its best mask, and what given masks do."""

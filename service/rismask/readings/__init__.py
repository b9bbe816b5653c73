"""Which mask, when, whose, and through what meter."""

"""What every layer uses: errors, notes, checks and masks."""

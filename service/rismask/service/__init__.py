"""HTTP, storage and processes. The library below it imports none of this."""

"""From a file's bytes to its text or its named arrays. Nothing here knows what they mean."""

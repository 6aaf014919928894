"""The two ends of each slice: test streams, or the user's own programs."""

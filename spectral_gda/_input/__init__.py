"""From the text that a user types to a checked `Case`."""

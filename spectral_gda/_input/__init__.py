"""Turn a case file or a dict into a checked `Case`, and read the points that a user gives."""

"""Turning a session's data and models into the plain arrays of the core."""

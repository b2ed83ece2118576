"""Patterns, votes, decisions and permits. Nothing here knows WSGI."""

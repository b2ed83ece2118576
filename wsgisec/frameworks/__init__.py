"""Conveniences for Flask, Pyramid, Bottle and SQLAlchemy. None of them decides anything."""

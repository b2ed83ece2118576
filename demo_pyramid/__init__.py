"""A small bank on Pyramid. Start it with ``python -m demo_pyramid``."""

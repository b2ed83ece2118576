"""The files that people edit by hand: how to read them, and how to notice a change."""

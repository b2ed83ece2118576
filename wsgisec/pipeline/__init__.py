"""The phases, and what runs in them."""

"""From ``wsgisec.toml``, or a mapping of the same shape, to objects."""

"""What ``WSGISEC_ENV`` says this process is for."""

import os


def mode() -> str:
    """``development``, ``test`` or ``production``. Anything else enables no development feature."""
    return os.environ.get("WSGISEC_ENV", "").strip().lower()

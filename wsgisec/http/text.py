"""Between text and the environ's strings, which hold bytes as Latin-1 (PEP 3333)."""


def from_wsgi(value: str) -> str:
    """UTF-8 where that is what the bytes are, else as they stand."""
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value


def to_wsgi(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")

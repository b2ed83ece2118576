"""Multipart bodies, spelt byte by byte."""


def part(disposition, content="", *headers):
    """A part without its boundary. ``disposition`` is what follows ``form-data;``."""
    lines = [f"Content-Disposition: form-data; {disposition}", *headers, "", content]
    return "\r\n".join(lines)


def multipart(*parts, boundary="B", content_type=None, before="", after="\r\n"):
    """The arguments for ``call``. A lone surrogate stands for a byte that is not UTF-8."""
    body = before + "".join(f"--{boundary}\r\n{part}\r\n" for part in parts) + f"--{boundary}--{after}"
    return typed(content_type or f"multipart/form-data; boundary={boundary}", body)


def typed(content_type, body):
    data = body.encode(errors="surrogateescape") if isinstance(body, str) else body
    return {"headers": {"Content-Type": content_type}, "body": data}

"""A response's status and headers, as ``end_request`` sees them before they are sent."""

from __future__ import annotations

from collections.abc import Iterable

from werkzeug.datastructures import Headers

Pairs = list[tuple[str, str]]


class Response:
    """Change ``status`` and ``headers`` at will. The other methods are short cuts that cost less."""

    __slots__ = ("_headers", "_names", "status")

    def __init__(self, status: str, headers: Pairs) -> None:
        self.status = status
        self._headers: Pairs | Headers = list(headers)  # the application may reuse its own list
        self._names: set[str] | None = None

    @property
    def status_code(self) -> int:
        return int(self.status[:3])

    @property
    def headers(self) -> Headers:
        if not isinstance(self._headers, Headers):
            self._headers = Headers(self._headers)
        return self._headers

    def set_defaults(self, headers: Iterable[tuple[str, str]]) -> None:
        """Add those that the response does not have yet."""
        present, missing = self._present(), []
        for header in headers:
            name = header[0].lower()
            if name not in present:
                present.add(name)
                missing.append(header)
        self._headers.extend(missing)

    def vary(self, names: Iterable[str]) -> None:
        present = self._present()
        if "vary" not in present:
            present.add("vary")
            self._headers.extend([("Vary", ", ".join(names))])
            return
        listed = [name.strip() for line in self.headers.getlist("Vary") for name in line.split(",")]
        if "*" not in listed:
            known = {name.lower() for name in listed}
            listed += [name for name in names if name.lower() not in known]
            self.headers["Vary"] = ", ".join(filter(None, listed))

    def as_list(self) -> Pairs:
        return self._headers if isinstance(self._headers, list) else self._headers.to_wsgi_list()

    def _present(self) -> set[str]:
        if self._names is None or type(self._headers) is not list:  # anyone may have changed ``headers``
            self._names = {name.lower() for name, _ in self._headers}
        return self._names

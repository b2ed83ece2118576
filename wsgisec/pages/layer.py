"""Serving pages of our own under a prefix."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple
from wsgiref.types import WSGIApplication

from wsgisec.errors import ConfigError
from wsgisec.layers.csrf import Csrf
from wsgisec.pages.visit import Visit
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import FOR_PAGES, Layer
from wsgisec.refusal import Refused
from wsgisec.rules.pattern import Pattern
from wsgisec.rules.rule import PageRule, Rule

PREFIX = "/auth"

Handler = Callable[[Visit], WSGIApplication]


class Page(NamedTuple):
    name: str
    #: The keys of its rule.
    rule: Mapping[str, Any]
    get: Handler
    post: Handler | None = None


class PageLayer(Layer):
    def __init__(self, prefix: str, pages: Iterable[Page]) -> None:
        self.prefix = checked_prefix(prefix)
        self._pages = {f"{self.prefix}/{page.name}": page for page in pages}

    def post_authorize_request(self, context: Context) -> WSGIApplication | None:
        page = self._pages.get(context.operation.path.removesuffix("/"))
        if page is None:
            return None
        if context.decision is None:
            raise ConfigError(f"{self!r} has rules of its own, so the pipeline needs an Authorize layer")
        method, visit = context.operation.method, Visit(context, self.prefix)
        if method in ("GET", "HEAD"):
            return page.get(visit)
        if method != "POST" or page.post is None:
            allowed = "GET, HEAD, POST" if page.post else "GET, HEAD"
            raise Refused(
                "method_not_allowed", "This page does not take that method.", headers=[("Allow", allowed)]
            )
        # An application with tokens of its own may switch the check off. These forms have none.
        if not any(isinstance(layer, Csrf) for layer in context.pipeline.layers):
            Csrf().post_authenticate_request(context)
        return page.post(visit)

    setattr(post_authorize_request, FOR_PAGES, True)

    def only(self, path: str) -> Layer:
        """A page that is not served would leave its rule to open that path of the application."""
        limited = super().only(path)
        if not Pattern.parse(path).may_lead_to(self.prefix[1:].split("/")):
            raise ConfigError(f'{limited!r} leaves out its own pages; give it a prefix beneath "{path}"')
        return limited

    def _page_rules(self) -> Iterable[Rule]:
        return [
            PageRule(path, exact=True, origin="built-in page", **page.rule)
            for path, page in self._pages.items()
        ]


def checked_prefix(prefix: str) -> str:
    if not re.fullmatch(r"(/[A-Za-z0-9_-]+)+/?", prefix):
        raise ConfigError('"prefix" must be a plain path such as "/auth"')
    return prefix.rstrip("/")

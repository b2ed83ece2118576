"""The unit that a pipeline is made of."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any
from wsgiref.types import WSGIApplication

from wsgisec.errors import ConfigError, located
from wsgisec.http.response import Response
from wsgisec.pipeline.phases import Phase
from wsgisec.refusal import Refused
from wsgisec.rules.pattern import Pattern
from wsgisec.rules.rule import Rule

if TYPE_CHECKING:
    from wsgisec.pipeline.context import Context
    from wsgisec.pipeline.pipeline import Pipeline
    from wsgisec.rules.permits import PermitStore
    from wsgisec.rules.ruleset import Rules
    from wsgisec.schemes.scheme import Scheme

Step = Callable[..., Any]

# Beside the phases, our own layers use two hooks that are not part of the public contract:
#: ``(context, refusal)``: add challenges to a refusal, or turn it into a redirect.
AMEND_REFUSAL = "amend_refusal"
#: ``(context, values)``: raise ``Refused``, or return the values to keep (``None`` for all).
INSPECT_VALUES = "inspect_values"
#: A step with this attribute is left out unless the request is for a built-in page.
FOR_PAGES = "for_pages"
HOOKS = (*(phase.value for phase in Phase), AMEND_REFUSAL, INSPECT_VALUES)

#: A 401 must carry a challenge (RFC 9110, 15.5.2). Browsers do not know this one, so no dialog opens.
QUIET_CHALLENGE = "Session"


def has_challenge(refusal: Refused) -> bool:
    return any(name.lower() == "www-authenticate" for name, _ in refusal.headers)


class Layer:
    """Override the phases that you need.

    A method returns ``None`` to go on, returns a WSGI application to answer at once, or raises
    ``Refused``. One instance serves all threads, so keep a request's state in ``context.notes``.
    """

    def begin_request(self, context: Context) -> WSGIApplication | None:
        return None

    def authenticate_request(self, context: Context) -> WSGIApplication | None:
        return None

    def post_authenticate_request(self, context: Context) -> WSGIApplication | None:
        return None

    def authorize_request(self, context: Context) -> WSGIApplication | None:
        return None

    def post_authorize_request(self, context: Context) -> WSGIApplication | None:
        return None

    def end_request(self, context: Context, response: Response) -> WSGIApplication | None:
        return None

    def wrap(self, app: WSGIApplication) -> Pipeline:
        """Use this layer as WSGI middleware. Around a pipeline, it joins that pipeline."""
        from wsgisec.pipeline.pipeline import Pipeline

        return Pipeline(app, [self])

    def only(self, path: str) -> Layer:
        """This layer for ``path`` and all beneath it."""
        return Only(self, path)

    def __repr__(self) -> str:
        return type(self).__name__

    def _steps(self) -> Iterator[tuple[str, Step]]:
        """The hooks that this layer has, by name. The others then cost a request nothing."""
        for hook in HOOKS:
            step = getattr(self, hook, None)
            if step is not None and getattr(step, "__func__", step) is not getattr(Layer, hook, None):
                yield hook, step

    def _page_rules(self) -> Iterable[Rule]:
        return ()

    def _schemes(self, at: Sequence[str] | None = None) -> Sequence[Scheme]:
        """All of them, or those that are tried on the path with these segments."""
        return ()


class Decider(Layer):
    """The layer whose rules a pipeline matches each request against."""

    rules: Rules
    permit_store: PermitStore | None

    def only(self, path: str) -> Layer:
        raise ConfigError(f"{self!r} cannot be limited to a subtree; open the rest with a public rule")


class Only(Layer):
    def __init__(self, layer: Layer, path: str) -> None:
        self.layer = layer
        self._path = path
        with located(f'{layer!r}.only("{path}")'):
            self._pattern = Pattern.parse(path)

    def __repr__(self) -> str:
        return f'{self.layer!r}.only("{self._path}")'

    def _steps(self) -> Iterator[tuple[str, Step]]:
        return ((hook, self._limited(step)) for hook, step in self.layer._steps())

    def _page_rules(self) -> Iterable[Rule]:
        return self.layer._page_rules()

    def _schemes(self, at: Sequence[str] | None = None) -> Sequence[Scheme]:
        return self.layer._schemes(at) if at is None or self._pattern.may_lead_to(at) else ()

    def _limited(self, step: Step) -> Step:
        @wraps(step)
        def limited(context: Context, *more: object) -> object:
            return step(context, *more) if self._pattern.may_lead_to(context.operation.segments) else None

        return limited

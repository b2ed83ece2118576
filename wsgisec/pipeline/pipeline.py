"""Layers, put in the order of their phases, around an application."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar, overload
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from wsgisec import audit
from wsgisec.errors import ConfigError, located
from wsgisec.files.text import FilePath
from wsgisec.http.client import Peers
from wsgisec.http.limits import Limits
from wsgisec.http.rendering import render_refusal
from wsgisec.http.templating import Templates
from wsgisec.mode import mode
from wsgisec.pipeline import boundaries
from wsgisec.pipeline.context import Context, TooLate
from wsgisec.pipeline.exchange import Exchange
from wsgisec.pipeline.layer import (
    AMEND_REFUSAL,
    FOR_PAGES,
    HOOKS,
    INSPECT_VALUES,
    QUIET_CHALLENGE,
    Decider,
    Layer,
    Step,
    has_challenge,
)
from wsgisec.pipeline.phases import Answered, Event, Phase, as_answer
from wsgisec.principal import fold
from wsgisec.references import name_of
from wsgisec.refusal import Refused
from wsgisec.rules.rule import Rule
from wsgisec.rules.ruleset import Operation, Rules

if TYPE_CHECKING:
    from wsgisec.schemes.scheme import Scheme

Renderer = Callable[[Context, Refused], WSGIApplication]
Subscriber = TypeVar("Subscriber", bound=Step)


class Pipeline:
    """A WSGI application that lets ``app`` have only the requests that ``layers`` let through.

    If ``app`` is a pipeline too, the two become one: its layers follow these in each phase, and its
    subscribers and settings hold unless they are given here.
    """

    def __init__(
        self,
        app: WSGIApplication,
        layers: Iterable[Layer] = (),
        *,
        trusted_proxies: str | Iterable[str] = (),
        default_domain: str | None = None,
        limits: Limits | None = None,
        renderer: Renderer | None = None,
        templates: FilePath | None = None,
    ) -> None:
        inner = app if isinstance(app, Pipeline) else None
        self.app: WSGIApplication = inner.app if inner else app
        self.layers: tuple[Layer, ...] = (*layers, *(inner.layers if inner else ()))
        for layer in self.layers:
            if not isinstance(layer, Layer):
                raise ConfigError(
                    f"{layer!r} is not an instance of Layer; a scheme goes in Authenticate(...)"
                )
        with located("trusted_proxies"):
            self.proxies: Peers = Peers(trusted_proxies) or (inner.proxies if inner else Peers())
        if default_domain and not re.fullmatch(r"[^\s\\@]+", default_domain):
            raise ConfigError('"default_domain" is the domain alone, without "\\", "@" or spaces: "CORP"')
        self.default_domain: str | None = default_domain or (inner.default_domain if inner else None)
        self.limits: Limits = limits or (inner.limits if inner else Limits())
        self.renderer: Renderer = renderer or (inner.renderer if inner else render_refusal)
        self.templates: Templates = inner.templates if inner and not templates else Templates(templates)
        self.in_development = mode() == "development"
        #: Entered around the callbacks, for a framework that needs a context of its own.
        self.callback_scope: Callable[[], AbstractContextManager[object]] | None = None
        self.subscribers: dict[Phase | Event, list[Step]] = {}
        self.schemes: Sequence[Scheme] = [scheme for layer in self.layers for scheme in layer._schemes()]
        self.foreign_prefixes = tuple(fold(f"{scheme.issuer}#") for scheme in self.schemes if scheme.issuer)
        self.decider = _the_decider(self.layers)
        self._rule_sources: list[Callable[[], Iterable[Rule]]] = []
        self._outer: list[Pipeline] = []
        self._lock = threading.RLock()
        self._rules: Rules | None = self._gather_rules()
        self._arrange()
        if inner:
            self._absorb(inner)
        # A framework integration leaves this on its application, whose method we may have been given.
        if attach := getattr(getattr(self.app, "__self__", self.app), "_wsgisec_attach", None):
            attach(self)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        context = Context(environ, self, self._rules or self.rules)
        return Exchange(context, start_response, self.closers).respond()

    def __repr__(self) -> str:
        return f"<Pipeline {list(self.layers)}>"

    @overload
    def on(self, when: Phase | Event) -> Callable[[Subscriber], Subscriber]: ...

    @overload
    def on(self, when: Phase | Event, subscriber: Subscriber) -> Subscriber: ...

    def on(self, when: Phase | Event, subscriber: Step | None = None) -> Any:
        """Call ``subscriber`` as if it were a last layer's method. Also a decorator."""
        if not isinstance(when, Phase | Event):
            raise ConfigError(f"on() takes a Phase or an Event, such as Event.REFUSED, not {when!r}")
        if subscriber is None:
            return lambda subscriber: self.on(when, subscriber)
        self.subscribers.setdefault(when, []).append(subscriber)
        self._arrange()
        for outer in self._outer:
            outer.on(when, subscriber)
        return subscriber

    # The rest serves the exchange, the framework conveniences and the command.

    @property
    def rules(self) -> Rules:
        if self._rules is None:
            with self._lock:
                self._rules = self._rules or self._gather_rules()
        return self._rules

    def declare(self, source: Callable[[], Iterable[Rule]]) -> None:
        """Add the rules written next to views. ``source`` is asked just before the first request."""
        if source in self._rule_sources:
            return
        if self.decider is None:
            raise ConfigError("rules next to views need a pipeline with an Authorize layer")
        self._rule_sources.append(source)
        self._rules = None
        for outer in self._outer:
            outer.declare(source)

    def admit(self, context: Context) -> WSGIApplication | None:
        """Run the phases before the application. Raises ``Refused``, or may give a layer's answer."""
        # Pyramid would put this header's path in front of the one that we judge.
        context.environ.pop("HTTP_X_VHM_ROOT", None)
        steps = self._steps_for_pages if context.match().plan.built_in else self._steps
        if context.rehearsal:
            steps = self._rehearsed
        if self.callback_scope is None:
            return self._run(steps, context)
        with self.callback_scope():
            return self._run(steps, context)

    def amended(self, context: Context, refusal: Refused) -> Refused:
        refusal = refusal.copy()
        for amend in self._amenders:
            amend(context, refusal)
        if refusal.status == 401 and not has_challenge(refusal):
            refusal.headers.append(("WWW-Authenticate", QUIET_CHALLENGE))
        return refusal

    def schemes_for(self, operation: Operation) -> list[Scheme]:
        """Those that are tried on its path, and that its rules take."""
        tried = (scheme for layer in self.layers for scheme in layer._schemes(operation.segments))
        return [scheme for scheme in tried if operation.plan.takes(scheme.name)]

    def refuse(self, context: Context, refusal: Refused, renderer: Renderer | None = None) -> WSGIApplication:
        """Tell the subscribers and the audit log, and give the application that sends the refusal."""
        answer = None
        with (self.callback_scope or nullcontext)():
            context.refusal = refusal = self.amended(context, refusal)
            try:
                context.fire(Event.REFUSED)
            except Refused as other:
                context.refusal = refusal = self.amended(context, other)
            except Answered as answered:
                answer = answered.application
            finally:
                _record(context, refusal)
            refusal.headers.append(("Cache-Control", "no-store"))
            return answer or (renderer or self.renderer)(context, refusal)

    def _run(self, steps: list[Step], context: Context) -> WSGIApplication | None:
        try:
            for step in steps:
                if (answer := step(context)) is not None:
                    return as_answer(answer, step)
        except Answered as answered:
            return answered.application
        except TooLate as error:
            judge = context.decided_by or repr(self.decider or "authorize_request")
            raise TooLate(
                f"{name_of(step)} would change the principal after {judge} has judged the request by it; "
                "change it no later than post_authenticate_request, in the same pipeline or further out"
            ) from error
        return None

    def _arrange(self) -> None:
        hooks: dict[str, list[Step]] = {hook: [] for hook in HOOKS}
        for layer in self.layers:
            for hook, step in layer._steps():
                hooks[hook].append(step)
        for phase in Phase:
            hooks[phase.value] += self.subscribers.get(phase, ())
        hooks[Phase.AUTHENTICATE_REQUEST.value].insert(0, boundaries.begin_authentication)
        if self.foreign_prefixes:
            hooks[Phase.AUTHENTICATE_REQUEST.value].append(boundaries.reserve_foreign_names)
        hooks[Phase.AUTHENTICATE_REQUEST.value].append(boundaries.end_authentication)
        hooks[Phase.POST_AUTHENTICATE_REQUEST.value].append(boundaries.freeze)
        if self.decider and Event.AUTHORIZED in self.subscribers:
            hooks[Phase.AUTHORIZE_REQUEST.value].append(lambda context: context.fire(Event.AUTHORIZED))
        *deciding, after, _ = (hooks[phase.value] for phase in Phase)
        self._rehearsed = [step for steps in deciding for step in steps]
        self._steps_for_pages = self._rehearsed + after
        self._steps = [step for step in self._steps_for_pages if not hasattr(step, FOR_PAGES)]
        self._amenders = hooks[AMEND_REFUSAL]
        self.closers = hooks[Phase.END_REQUEST.value][::-1]
        self.inspectors = hooks[INSPECT_VALUES]
        self.has_subscribers = bool(self.subscribers)

    def _gather_rules(self) -> Rules:
        added = [rule for layer in self.layers for rule in layer._page_rules()]
        added += [rule for source in self._rule_sources for rule in source()]
        return (self.decider.rules if self.decider else Rules()).plus(added)

    def _absorb(self, inner: Pipeline) -> None:
        """Take over what ``inner`` was told, and all that it is told later."""
        self.callback_scope = inner.callback_scope
        for when, subscribers in inner.subscribers.items():
            for subscriber in subscribers:
                self.on(when, subscriber)
        for source in inner._rule_sources:
            self.declare(source)
        inner._outer.append(self)


def _record(context: Context, refusal: Refused) -> None:
    denied_by = context.decision.denied_by if context.decision else None
    audit.record(
        "refused",
        level=logging.WARNING,
        reason=refusal.reason,
        status=refusal.status,
        detail=refusal.message,
        rule=str(denied_by) if denied_by else None,
    )


def _the_decider(layers: Iterable[Layer]) -> Decider | None:
    deciders = [layer for layer in layers if isinstance(layer, Decider)]
    if len(deciders) > 1:
        raise ConfigError("a pipeline takes one Authorize layer; put all the rules into one Rules")
    return deciders[0] if deciders else None

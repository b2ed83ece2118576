"""One request on its way through a pipeline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any
from wsgiref.types import WSGIEnvironment

from wsgisec import current
from wsgisec.http import client
from wsgisec.http.body import CHUNK, Body
from wsgisec.http.path import checked_method, checked_path, quoted
from wsgisec.http.reader import Reader
from wsgisec.http.templating import Templates
from wsgisec.http.values import Values
from wsgisec.pipeline.environ import CONTEXT, PRINCIPAL, environ_for
from wsgisec.pipeline.nesting import follow, mount_in
from wsgisec.pipeline.phases import Answered, Event, Phase, as_answer
from wsgisec.principal import ANONYMOUS, Principal
from wsgisec.refusal import Refused, forbidden, not_authenticated
from wsgisec.rules.decision import Decision, decide
from wsgisec.rules.permits import PermitStore
from wsgisec.rules.permitted import Permitted, permitted
from wsgisec.rules.plan import Plan
from wsgisec.rules.ruleset import Operation, Rules
from wsgisec.rules.subjects import Subjects
from wsgisec.value import Value

if TYPE_CHECKING:
    from wsgisec.http.request import Request
    from wsgisec.pipeline.pipeline import Pipeline

_UNMATCHED = Operation("", "", [], Plan())
_subjects = lru_cache(maxsize=1024)(Subjects)


class TooLate(RuntimeError):
    """Something tried to change the principal after the request had been judged by it."""


@dataclass(eq=False, repr=False, slots=True, weakref_slot=True)
class Context:
    """What layers, policies and the application know of a request: ``environ["wsgisec.context"]``."""

    environ: WSGIEnvironment
    pipeline: Pipeline
    rules: Rules
    #: Empty for a request that fails the path check.
    operation: Operation = _UNMATCHED
    #: For layers to keep what belongs to this request.
    notes: dict[object, Any] = field(default_factory=dict)
    #: How far it has come, up to ``authorize_request``.
    phase: Phase = Phase.BEGIN_REQUEST
    #: Each change of principal, with the phase that made it.
    trail: list[tuple[Phase, Principal]] = field(default_factory=list)
    decision: Decision | None = None
    refusal: Refused | None = None
    #: What ``demand`` raised. A framework that does not know us turns it into a 500.
    demanded: Refused | None = None
    #: The server's ``REMOTE_USER``. Only the ``remote_user`` scheme makes anything of it.
    server_user: str | None = None
    #: The request is only being explained: no event fires and nothing is recorded.
    rehearsal: bool = False
    finished: bool = False
    #: A scheme uses the account store, and the account gates have had their turn.
    needs_gates: bool = False
    gated: bool = False
    path_is_loggable: bool = True
    #: The context of a pipeline further out, with foreign middleware in between.
    outer: Context | None = None
    #: The layer of such a pipeline that has judged the request already.
    decided_by: str | None = None
    body_in_use: Body | None = None
    _principal: Principal = ANONYMOUS
    #: Who the credentials proved, once that is settled.
    proven: Principal | None = None
    frozen: bool = False
    _skipped_gates: tuple[str, ...] = ()
    _reader: Reader | None = None
    _values: Values | None = None

    def __post_init__(self) -> None:
        environ = self.environ
        self.server_user = environ.pop("REMOTE_USER", None)
        environ.pop("AUTH_TYPE", None)
        outer = environ.get(CONTEXT)
        environ[CONTEXT], environ[PRINCIPAL] = self, ANONYMOUS
        if isinstance(outer, Context):
            follow(self, outer)

    @property
    def principal(self) -> Principal:
        return self._principal

    @principal.setter
    def principal(self, principal: Principal) -> None:
        if not isinstance(principal, Principal):
            raise TypeError(f"expected a Principal, not a {type(principal).__name__}")
        if self.frozen or (self.decided_by and principal != self._principal):
            raise TooLate("the principal is frozen from authorize_request on")
        domain = self.pipeline.default_domain
        if domain and principal.is_authenticated and principal.identity.default_domain != domain:
            principal = replace(principal, identity=replace(principal.identity, default_domain=domain))
        principal = self.rules.roles.expand(principal)
        self.publish(principal)
        self.trail.append((self.phase, principal))

    if not TYPE_CHECKING:  # the same getter without a call in Python, since every layer uses it
        principal = principal.getter(attrgetter("_principal"))

    @property
    def real_principal(self) -> Principal:
        """Who the credentials proved, before any impostor entry or impersonation."""
        return self.proven or self._principal

    @property
    def client_ip(self) -> str | None:
        """``None`` when unknown."""
        return client.client_ip(self.environ, self.pipeline.proxies)

    @property
    def url_scheme(self) -> str:
        return client.url_scheme(self.environ, self.pipeline.proxies)

    @property
    def host(self) -> str:
        return client.host(self.environ, self.pipeline.proxies)

    @property
    def request(self) -> Request:
        """The unchecked request."""
        from wsgisec.http.request import Request  # WebOb is slow to import, and often not needed

        return Request(self.environ, self.body)

    @property
    def values(self) -> Values:
        if self._values is None:
            self._values = Values(self.reader, self._inspect)
        return self._values

    def can(self, path: str, method: str = "GET") -> bool:
        """Whether the rules would admit this caller there. ``path`` may have escapes and a query."""
        preview = Context(environ_for(method.upper(), path, self.environ), self.pipeline, self.rules)
        if self.outer and not self.outer.can(mount_in(self, self.outer) + path, method):
            return False
        if self.pipeline.decider is None:
            return self.outer is not None
        try:
            plan = preview.match().plan
        except Refused:
            return False
        held_up = not plan.skip.issuperset(self._skipped_gates)
        if held_up and not plan.public:
            return False
        preview.notes, preview.rehearsal, preview.frozen = self.notes, True, True
        preview.proven = self.proven
        with preview.judged_as(ANONYMOUS if held_up else self._principal):
            return decide(preview).allowed

    def demand(self, subject: str, *others: str) -> None:
        """Refuse the request unless the caller is one of these subjects, such as ``"role:Manager"``."""
        subjects = _subjects("demand", (subject, *others))
        for principal in self._principal.with_ceilings():
            with self.judged_as(principal):
                matches = subjects.match(self)
            if not matches:
                self.demanded = forbidden() if self._principal.is_authenticated else not_authenticated()
                raise self.demanded

    def permitted(self, permission: str) -> Permitted:
        """All on which the caller holds ``permission``, for filtering a list."""
        return permitted(self, permission)

    # The rest serves the pipeline, the evaluator and our own layers.

    @property
    def body(self) -> Body:
        if self.body_in_use is None:
            self.body_in_use = Body(self.environ, self.pipeline.limits)
        return self.body_in_use

    @property
    def reader(self) -> Reader:
        if self._reader is None:
            self._reader = Reader(self.environ, self.operation, self.body, self.pipeline.limits)
        return self._reader

    @property
    def has_large_body(self) -> bool:
        return "HTTP_TRANSFER_ENCODING" in self.environ or (self.body.length() or 0) > CHUNK

    @property
    def permit_store(self) -> PermitStore | None:
        return self.pipeline.decider.permit_store if self.pipeline.decider else None

    @property
    def templates(self) -> Templates:
        return self.pipeline.templates

    @property
    def in_development(self) -> bool:
        return self.pipeline.in_development

    def match(self) -> Operation:
        self.operation = self.rules.match(checked_method(self.environ), checked_path(self.environ))
        return self.operation

    def every_reading(self) -> Sequence[Value]:
        reader = self.reader
        return [*reader.query(), *reader.body(), *reader.body_otherwise()]

    @contextmanager
    def judged_as(self, principal: Principal) -> Iterator[None]:
        before, token = self._principal, current.call.set(self)
        self.publish(principal)
        try:
            yield
        finally:
            self.publish(before)
            current.call.reset(token)

    def fire(self, event: Event) -> None:
        if self.pipeline.has_subscribers and not self.rehearsal:
            for subscriber in self.pipeline.subscribers.get(event, ()):
                if (answer := subscriber(self)) is not None:
                    raise Answered(as_answer(answer, subscriber))

    def hold(self, refusal: Refused, gate: str | None = None) -> None:
        """The caller does not pass a gate: refuse, unless the path skips that gate or is public."""
        plan = self.operation.plan
        if not self._principal.is_authenticated:
            return  # an earlier gate has made the caller anonymous
        if gate and gate in plan.skip:
            self._skipped_gates += (gate,)
        elif plan.public:
            self.become_anonymous()
        else:
            raise refusal

    def become_anonymous(self) -> None:
        self.principal = self.proven = ANONYMOUS
        self._skipped_gates = ()

    def finish(self, *, keep_input: bool) -> None:
        """Drop all that refers back to us, so that the request is freed without the garbage collector."""
        self.finished = True
        if self.body_in_use:
            if keep_input:
                return  # a file_wrapper may be reading it, so it must live as long as the environ
            self.body_in_use.close()
        self.body_in_use = self._reader = self._values = None
        self.environ = environ = self.environ.copy()
        environ.pop(CONTEXT, None)

    def audit_fields(self) -> dict[str, object]:
        """Never the query or a header: they hold secrets."""
        path = quoted(self.environ.get("PATH_INFO", "")[:256]) if self.path_is_loggable else None
        return {
            "user": self._principal.identity.qualified_name or None,
            "real_user": self.real_principal.identity.qualified_name or None,
            "roles": sorted(self._principal.roles),
            "real_roles": sorted(self.real_principal.roles),
            "scheme": self._principal.identity.scheme or None,
            "method": self.operation.method or None,
            "path": path,
            "client_ip": self.client_ip,
        }

    def publish(self, principal: Principal) -> None:
        environ, identity = self.environ, principal.identity
        self._principal = environ[PRINCIPAL] = principal
        if identity.name:
            environ["REMOTE_USER"] = identity.remote_user
            environ["AUTH_TYPE"] = identity.scheme
        else:
            environ.pop("REMOTE_USER", None)
            environ.pop("AUTH_TYPE", None)

    def _inspect(self, values: Sequence[Value]) -> Sequence[Value]:
        for inspect in self.pipeline.inspectors:
            kept = inspect(self, values) if values else None
            values = values if kept is None else kept
        return values

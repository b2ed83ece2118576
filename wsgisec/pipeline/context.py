"""One request on its way through a pipeline."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote_to_bytes
from wsgiref.types import WSGIEnvironment

from wsgisec import current
from wsgisec.errors import ConfigError
from wsgisec.http import client
from wsgisec.http.body import CHUNK, SEEKABLE, Body
from wsgisec.http.path import checked_method, checked_path, quoted
from wsgisec.http.reader import Reader
from wsgisec.http.templating import Templates
from wsgisec.http.text import to_wsgi
from wsgisec.http.values import Values
from wsgisec.pipeline.phases import Answered, Event, Phase, as_answer
from wsgisec.pipeline.stand_in import stand_in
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

CONTEXT, PRINCIPAL = "wsgisec.context", "wsgisec.principal"

_ABOUT_THE_BODY = (
    "CONTENT_TYPE",
    "CONTENT_LENGTH",
    "HTTP_TRANSFER_ENCODING",
    "wsgi.input_terminated",
    SEEKABLE,
)
_, _AUTHENTICATE, _POST_AUTHENTICATE, _AUTHORIZE, _, _ = Phase  # members are slow to look up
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
    _real_principal: Principal | None = None
    _frozen: bool = False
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
            self._follow(outer)

    @property
    def principal(self) -> Principal:
        return self._principal

    @principal.setter
    def principal(self, principal: Principal) -> None:
        if not isinstance(principal, Principal):
            raise TypeError(f"expected a Principal, not a {type(principal).__name__}")
        if self._frozen or (self.decided_by and principal != self._principal):
            raise TooLate("the principal is frozen from authorize_request on")
        domain = self.pipeline.default_domain
        if domain and principal.is_authenticated and principal.identity.default_domain != domain:
            principal = replace(principal, identity=replace(principal.identity, default_domain=domain))
        principal = self.rules.roles.expand(principal)
        self._publish(principal)
        self.trail.append((self.phase, principal))

    if not TYPE_CHECKING:  # the same getter without a call in Python, since every layer uses it
        principal = principal.getter(attrgetter("_principal"))

    @property
    def real_principal(self) -> Principal:
        """Who the credentials proved, before any impostor entry or impersonation."""
        return self._real_principal or self._principal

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
        if self.outer and not self.outer.can(self._mount_in(self.outer) + path, method):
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
        preview.notes, preview.rehearsal, preview._frozen = self.notes, True, True
        preview._real_principal = self._real_principal
        with preview.judged_as(ANONYMOUS if held_up else self._principal):
            return decide(preview).allowed

    def demand(self, subject: str, *others: str) -> None:
        """Refuse the request unless the caller is one of these subjects, such as ``"role:Manager"``."""
        subjects = _subjects("demand", (subject, *others))
        principal: Principal | None = self._principal
        while principal is not None:
            with self.judged_as(principal):
                matches = subjects.match(self)
            if not matches:
                self.demanded = forbidden() if self._principal.is_authenticated else not_authenticated()
                raise self.demanded
            principal = principal.ceiling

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
        self._publish(principal)
        try:
            yield
        finally:
            self._publish(before)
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
        self.principal = self._real_principal = ANONYMOUS
        self._skipped_gates = ()

    def begin_authentication(self) -> None:
        self.phase = _AUTHENTICATE
        if (caller := stand_in.get()) is not None and not self._principal.is_authenticated:
            self.principal = caller.principal_in(self)

    def reserve_foreign_names(self) -> None:
        """``ISSUER#NAME`` is that issuer's subject, so no other credential may go by such a name."""
        identity = self._principal.identity
        if identity.issuer or stand_in.get() is not None:
            return
        if any(key.startswith(self.pipeline.foreign_prefixes) for key in identity.keys):
            self.become_anonymous()
            if not self.operation.plan.public:
                raise Refused("bad_credentials", "That name is reserved for the subject of a token.")

    def end_authentication(self) -> None:
        if self.outer is None or not self.outer.principal.is_authenticated:
            self._real_principal = self._principal
        if self.pipeline.has_subscribers and self._principal.identity.name:
            self.fire(Event.AUTHENTICATED)
        self.phase = _POST_AUTHENTICATE

    def freeze(self) -> None:
        """Apply a key's subset, last of all, and let nothing change the principal afterwards."""
        if self.needs_gates and not self.gated:  # a suspended user would get in, or one who owes a code
            raise ConfigError("a scheme uses the account store; add Gates(accounts) to the pipeline")
        subset = self._principal.identity.subset
        if subset is not None and self._principal.owner is None:
            kept = self.rules.roles.with_included(subset.roles)
            if self.outer and self.outer.principal.identity.subset is subset:
                kept = kept.union(self.outer.principal.roles)  # with what its roles include there
            self._publish(self._principal.narrowed(kept))
            self.trail.append((self.phase, self._principal))
        self.phase, self._frozen = _AUTHORIZE, True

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

    def _follow(self, earlier: Context) -> None:
        """Another pipeline has had this environ: one further out, or one that was tried before us."""
        if not earlier.finished:
            self._carry_over(earlier)
            return
        if (self.server_user or "") == earlier.principal.identity.remote_user:  # its word, not the server's
            self.server_user = earlier.server_user
        if earlier.outer:
            self._follow(earlier.outer)

    def _carry_over(self, outer: Context) -> None:
        self.outer, self.server_user = outer, outer.server_user
        principal = outer.principal
        if principal.is_authenticated:
            self._real_principal = outer.real_principal
            # A ceiling is judged too, so our role includes and default domain must reach it as well.
            if principal.owner:  # freeze narrows it again
                principal = replace(principal, roles=principal.owner.roles, owner=None)
            if principal.identity.actor:
                self.principal = principal.identity.actor
                principal = replace(principal, identity=replace(principal.identity, actor=self._principal))
            self.principal = principal
        self.decided_by = repr(outer.pipeline.decider) if outer.decision else outer.decided_by

    def _mount_in(self, outer: Context) -> str:
        """What middleware in between has taken off the front of the path."""
        theirs, ours = outer.operation.path.rstrip("/"), self.operation.path.rstrip("/")
        return quote(theirs.removesuffix(ours)) if theirs.endswith(ours) else ""

    def _publish(self, principal: Principal) -> None:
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
            kept = inspect(self, values)
            values = values if kept is None else kept
        return values


def environ_for(method: str, target: str, like: WSGIEnvironment) -> WSGIEnvironment:
    """The environ of a request without a body that is never served, only judged."""
    path, _, query = target.partition("#")[0].partition("?")
    environ = like | {
        "REQUEST_METHOD": method,
        "PATH_INFO": unquote_to_bytes(path.encode(errors="replace")).decode("latin-1"),
        "QUERY_STRING": to_wsgi(query),
        "wsgi.input": io.BytesIO(),
    }
    for key in (CONTEXT, *_ABOUT_THE_BODY):
        environ.pop(key, None)
    return environ

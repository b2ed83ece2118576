"""The standard stack."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from wsgiref.types import WSGIApplication

from wsgisec import schemes
from wsgisec.config.document import SETTINGS, Config, Document
from wsgisec.config.tables import build, checked_table, with_environment
from wsgisec.errors import ConfigError, flag, located, unknown
from wsgisec.http.limits import Limits
from wsgisec.layers import Cors, Csrf, Firewall, Headers, Validation
from wsgisec.layers.authenticate import Authenticate
from wsgisec.layers.authorize import Authorize
from wsgisec.layers.impostor import Impostor
from wsgisec.pipeline.layer import Layer
from wsgisec.pipeline.pipeline import Pipeline
from wsgisec.references import resolve
from wsgisec.rules.ruleset import Rules
from wsgisec.schemes.scheme import Function, OwnScheme, Scheme

SCHEME_CLASSES = {"basic": "Basic", "remote_user": "RemoteUser"}


def protect(
    app: WSGIApplication, config: Config = "wsgisec.toml", *, layers: Iterable[Layer] = ()
) -> Pipeline:
    """Put the standard stack in front of ``app``. In each phase, your own ``layers`` follow ours."""
    document = Document.read(config)
    table = document.table
    rules = document.rules()
    domain = with_environment("default_domain", table.get("default_domain"))
    chain = [_scheme(document, number, entry) for number, entry in enumerate(document.tables("scheme"), 1)]
    _check_scheme_names(rules, chain)
    impostor = None
    if "impostor" in table:
        impostor = document.section("impostor", Impostor, enabled=None, default_domain=domain)
    stack = [
        guard(document, "headers", Headers),  # first, so that its end_request runs last
        document.section("firewall", Firewall) if "firewall" in table else None,
        document.section("cors", Cors) if "cors" in table else None,
        guard(document, "validation", Validation),
        Authenticate(*chain) if chain else None,
        guard(document, "csrf", Csrf),
        impostor,
        Authorize(rules),
        *layers,
    ]
    limits = document.section("limits", Limits) if "limits" in table else None
    with document.at(""):
        settings = {key: table[key] for key in SETTINGS if key in table}
        if "renderer" in settings:
            settings["renderer"] = resolve(with_environment("renderer", settings["renderer"]))
        return build(Pipeline, settings, document.folder, app=app, layers=filter(None, stack), limits=limits)


def guard(document: Document, name: str, make: Callable[..., Layer]) -> Layer | None:
    """A layer that is on unless its section says ``enabled = false``."""
    with document.at(f"[{name}]"):
        table = dict(checked_table(document.table.get(name, {})))
        enabled = flag("enabled", table.pop("enabled", True))
        layer = build(make, table, document.folder)
    return layer if enabled else None


def _function_scheme(function: str | Function) -> Scheme:
    return OwnScheme(resolve(function))


def _scheme(document: Document, number: int, entry: object) -> Scheme:
    with document.at(f"scheme {number}"):
        table = dict(checked_table(entry))
        if "type" not in table:
            raise ConfigError(f'the key "type" is missing; add one of: {", ".join(SCHEME_CLASSES)}, function')
        kind = str(with_environment("type", table.pop("type")))
        if kind != "function" and kind not in SCHEME_CLASSES:
            raise unknown("type", kind, [*SCHEME_CLASSES, "function"])
        make = _function_scheme if kind == "function" else getattr(schemes, SCHEME_CLASSES[kind])
        return build(make, table, document.folder, accounts=None)


def _check_scheme_names(rules: Rules, chain: list[Scheme]) -> None:
    if any(isinstance(scheme, OwnScheme) for scheme in chain):
        return  # a function calls its identities what it likes
    for rule in rules.rules:
        if stray := (rule.schemes or frozenset()).difference(SCHEME_CLASSES):
            with located(str(rule)):
                raise unknown("scheme", min(stray), SCHEME_CLASSES)

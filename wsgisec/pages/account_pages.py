"""Complete sign-in for an application that has no view for it."""

from __future__ import annotations

import re
import string
from urllib.parse import quote, unquote
from wsgiref.types import WSGIEnvironment

from wsgisec.accounts.accounts import Accounts
from wsgisec.http.client import is_navigating
from wsgisec.http.path import mount_point, quoted
from wsgisec.layers.gates import HELD
from wsgisec.layers.impersonation import Impersonation
from wsgisec.pages.impersonate import Impersonate
from wsgisec.pages.keys import MyKeys
from wsgisec.pages.layer import PREFIX, PageLayer
from wsgisec.pages.passwords import Passwords
from wsgisec.pages.second_factor import SecondFactor
from wsgisec.pages.sessions import MySessions
from wsgisec.pages.sign_in import SignIn
from wsgisec.pages.verification import Verification
from wsgisec.pages.visit import Visit
from wsgisec.pipeline.context import Context
from wsgisec.refusal import Refused
from wsgisec.schemes.session import SESSION

_SECTIONS = (SignIn, SecondFactor, Passwords, Verification, MySessions, MyKeys, Impersonate)
#: gunicorn takes request lines of 4 KB, and nginx by default that much of a response's headers.
_LONGEST_NEXT = 2000
_CREDENTIAL = re.compile("api_key|access_token|wsgisec_")


class AccountPages(PageLayer):
    def __init__(self, accounts: Accounts, prefix: str = PREFIX) -> None:
        # A page that this site cannot offer says so in its rule, so that can() and explain know it too.
        policies = {
            "keys": [site_takes_keys],
            "impersonate": [site_has_impersonation],
            "enrol": [] if accounts.vault else [site_has_no_secret],
        }
        pages = [
            page._replace(rule={**page.rule, "policies": policies.get(page.name, ())})
            for section in _SECTIONS
            for page in section(accounts).pages()
        ]
        super().__init__(prefix, pages)

    def amend_refusal(self, context: Context, refusal: Refused) -> None:
        """Send a browser to the page where it can do something about the refusal."""
        if not is_navigating(context.environ):
            return
        visit, session = Visit(context, self.prefix), context.notes.get(SESSION)
        if session and refusal.reason == "not_authenticated" and (held := context.notes.get(HELD)):
            # A public path has demanded a user after all. Signing in again would change nothing.
            refusal.reason, refusal.message = held.reason, held.message
            _answer_with(refusal, held.status)
        if page := _remedy(context, refusal.reason):
            _answer_with(refusal, 303)
            refusal.headers.append(("Location", visit.url(page, next=_way_back(context.environ))))
        elif session:
            acting = {"Stop impersonating": visit.url("stop-impersonating")} if session.target_key else {}
            refusal.links = {**refusal.links, **acting, "Sign out": visit.url("sign-out")}


def site_takes_keys(context: Context) -> None:
    if not any(scheme.name in ("api_key", "signature") for scheme in context.pipeline.schemes):
        raise Refused("not_found", "This site does not take API keys.")


def site_has_impersonation(context: Context) -> None:
    """Without that layer, staff would go on with all their own authority, unawares."""
    if not any(isinstance(layer, Impersonation) for layer in context.pipeline.layers):
        raise Refused("not_found", "This site has no impersonation.")


def site_has_no_secret(context: Context) -> None:
    raise Refused("not_found", 'Second factors are not set up on this site: they need "secret".')


def _remedy(context: Context, reason: str) -> str | None:
    if not any(scheme.name == "session" for scheme in context.pipeline.schemes_for(context.operation)):
        return None
    anonymous = not context.principal.is_authenticated
    if reason == "sign_in_again" or (reason == "not_authenticated" and anonymous):
        return "sign-in"
    if (session := context.notes.get(SESSION)) is None:
        return None
    if reason == "mfa_required" and not session.has_factor:
        return "second-factor" if session.account.enrolled else "enrol"
    return "verify" if reason == "unverified" and not session.account.user.verified else None


def _answer_with(refusal: Refused, status: int) -> None:
    refusal.status = status
    refusal.headers = [header for header in refusal.headers if header[0] != "WWW-Authenticate"]


def _way_back(environ: WSGIEnvironment) -> str:
    """The request's address, or as much of it as is fit to be passed along."""
    path = mount_point(environ) + quoted(environ.get("PATH_INFO") or "/")
    query = quote(environ.get("QUERY_STRING", "").encode("latin-1", "replace"), safe=string.punctuation)
    whole = f"{path}?{query}" if query and not _CREDENTIAL.search(unquote(query)) else path
    return next((way for way in (whole, path) if len(quote(way, safe="")) <= _LONGEST_NEXT), "")

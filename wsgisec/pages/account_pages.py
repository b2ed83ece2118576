"""Complete sign-in for an application that has no view for it."""

from __future__ import annotations

from wsgisec.accounts.accounts import Accounts
from wsgisec.http.client import is_navigating
from wsgisec.http.path import mount_point, quoted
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


class AccountPages(PageLayer):
    def __init__(self, accounts: Accounts, prefix: str = PREFIX) -> None:
        super().__init__(prefix, [page for section in _SECTIONS for page in section(accounts).pages()])

    def amend_refusal(self, context: Context, refusal: Refused) -> None:
        """Send a browser to the page where it can do something about the refusal."""
        environ = context.environ
        if not (is_navigating(environ) and context.operation.plan.takes("session")):
            return
        if (page := _remedy(context, refusal.reason)) is None:
            return
        query = environ.get("QUERY_STRING", "")
        here = mount_point(environ) + quoted(environ.get("PATH_INFO") or "/")
        if query and query.isascii() and "api_key" not in query:
            here += f"?{query}"
        refusal.status = 303
        refusal.headers = [header for header in refusal.headers if header[0] != "WWW-Authenticate"]
        refusal.headers.append(("Location", Visit(context, self.prefix).url(page, next=here)))


def _remedy(context: Context, reason: str) -> str | None:
    if reason == "sign_in_again" or (
        reason == "not_authenticated" and not context.principal.is_authenticated
    ):
        return "sign-in"
    if (session := context.notes.get(SESSION)) is None:
        return None
    if reason == "mfa_required" and not session.has_factor:
        return "second-factor" if session.account.enrolled else "enrol"
    return "verify" if reason == "unverified" and not session.account.user.verified else None

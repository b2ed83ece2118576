"""My API keys: making one, and revoking any."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from wsgiref.types import WSGIApplication

from wsgisec.accounts.account import Account, AccountError
from wsgisec.accounts.keys import NewKey
from wsgisec.errors import ConfigError
from wsgisec.pages.layer import Page
from wsgisec.pages.section import SIGNED_IN, Section, takes_keys, when
from wsgisec.pages.visit import Visit
from wsgisec.refusal import Refused

_LONGEST_FIELD = 2000


class MyKeys(Section):
    def pages(self) -> Iterable[Page]:
        yield Page("keys", SIGNED_IN, self.show, self.change)

    def show(self, visit: Visit) -> WSGIApplication:
        return visit.page("keys.html", **self._listing(visit, self._owner(visit)))

    def change(self, visit: Visit) -> WSGIApplication:
        account = self._owner(visit)
        if key_id := visit.field("revoke"):
            self.accounts.keys.revoke(key_id, user=account.key)
            return visit.redirect(visit.url("keys"))
        try:
            new = self._create(visit, account)
        except (AccountError, ConfigError):  # their words would put what was typed into the log
            advice = (
                "Check the label, the number of days, the addresses and the origins. You can have 100 keys."
            )
            refusal = Refused("bad_form", f"The key could not be made. {advice}")
            return visit.again("keys.html", refusal, **self._listing(visit, account))
        return visit.page("keys.html", new_key=new.secret, **self._listing(visit, account))

    def _owner(self, visit: Visit) -> Account:
        if not takes_keys(visit):
            raise Refused("not_found", "This site does not take API keys.")
        return self.session_with_factor(visit, recent=True).account

    def _create(self, visit: Visit, account: Account) -> NewKey:
        days = visit.field("days").strip()
        if not re.fullmatch("[0-9]{0,4}", days):
            raise AccountError("the number of days is not one")
        lifetime = timedelta(days=int(days)) if days else None
        sliding = bool(visit.field("sliding"))
        now = datetime.fromtimestamp(self.accounts.clock(), UTC)
        roles, permissions = visit.fields("role")[:100], _words(visit, "permissions")
        narrow = bool(roles or permissions)
        return self.accounts.keys.create(
            account.key,
            label=visit.field("label").strip(),
            expires=None if lifetime is None or sliding else now + lifetime,
            idle=lifetime if sliding else None,
            networks=_words(visit, "networks"),
            origins=_words(visit, "origins"),
            roles=[role for role in roles if visit.context.principal.is_in_role(role)] if narrow else None,
            permissions=permissions if narrow else None,
        )

    def _listing(self, visit: Visit, account: Account) -> dict[str, object]:
        keys = [key._replace(material="") for key in self.accounts.keys.list(account.key)]
        return {"keys": keys, "now": self.accounts.clock(), "when": when, "menu": self.menu(visit)}


def _words(visit: Visit, name: str) -> list[str]:
    text = visit.field(name)
    if len(text) > _LONGEST_FIELD:
        raise AccountError(f"{name} is too long")
    return text.replace(",", " ").split()

"""``wsgisec db``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from wsgisec.cli.options import config_option
from wsgisec.cli.store import opened, say, with_accounts

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts


@click.group()
def db() -> None:
    """Look after the account database."""


@db.command()
@config_option
def upgrade(config: str) -> None:
    """Create the tables, or bring them up to date."""
    with opened(config) as accounts:
        accounts.store.upgrade()
    say("The account database is up to date.")


@db.command()
@with_accounts
def purge(accounts: Accounts) -> None:
    """Delete expired sessions, links, counters and keys."""
    say(f"Rows deleted: {accounts.purge()}.")


@db.command()
@with_accounts
def reencrypt(accounts: Accounts) -> None:
    """Encrypt the stored secrets under the first "secret", so that the others can be dropped."""
    say(f"Secrets encrypted anew: {accounts.reencrypt()}.")

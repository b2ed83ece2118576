"""``wsgisec key``."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wsgisec.cli.options import Failure
from wsgisec.cli.store import echo_listing, json_option, say, timestamp, with_accounts
from wsgisec.files.text import decode, read_bytes

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts
    from wsgisec.accounts.keys import Key, Kind

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def duration(text: str) -> timedelta:
    if not (match := re.fullmatch(r"([0-9]{1,5})([smhd])", text)):
        raise ValueError("write a number with s, m, h or d, such as 90d")
    return timedelta(**{_UNITS[match[2]]: int(match[1])})


def moment(text: str) -> datetime:
    """A date or time in ISO 8601, in UTC unless it says otherwise, or so long from now."""
    try:
        found = datetime.now(UTC) + duration(text) if text[-1:] in _UNITS else datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("write a date such as 2030-01-31, or a time from now such as 90d") from None
    return found if found.tzinfo else found.replace(tzinfo=UTC)


@click.group()
def key() -> None:
    """Manage API keys and signing keys."""


@key.command()
@click.argument("user")
@click.option("--label", default="", help="What the key is for.")
@click.option("--starts", type=moment, metavar="WHEN", help="A date in UTC, or a time from now such as 2h.")
@click.option("--expires", type=moment, metavar="WHEN", help="A date in UTC, or a time from now such as 90d.")
@click.option("--idle", type=duration, metavar="TIME", help="Expire when unused for so long, such as 30d.")
@click.option("--network", "networks", metavar="RANGE", multiple=True, help="Only from these addresses.")
@click.option(
    "--origin", "origins", metavar="ORIGIN", multiple=True, help="Only from pages of these origins."
)
@click.option("--role", "roles", metavar="ROLE", multiple=True, help="Only these of the owner's roles.")
@click.option("--permission", "permissions", metavar="NAME", multiple=True, help="Only these permissions.")
@click.option("--hmac", is_flag=True, help="Make a secret for signing requests, not an API key.")
@click.option(
    "--public-key",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Register this Ed25519 public key (PEM) for signing requests.",
)
@with_accounts
def create(
    accounts: Accounts,
    user: str,
    roles: tuple[str, ...],
    permissions: tuple[str, ...],
    hmac: bool,
    public_key: Path | None,
    **options: Any,
) -> None:
    """Make a key and print it, this once.

    A signing key is printed as ID:SECRET, or with --public-key as its ID alone.
    """
    if hmac and public_key:
        raise click.UsageError("--hmac contradicts --public-key")
    kind: Kind = "ed25519" if public_key else "hmac-sha256" if hmac else "api_key"
    pem = decode(read_bytes(public_key)) if public_key else None
    new = accounts.keys.create(
        user, kind=kind, public_key=pem, roles=roles or None, permissions=permissions or None, **options
    )
    click.echo(new.text)


@key.command("list")
@click.argument("user", required=False)
@json_option
@with_accounts
def list_keys(accounts: Accounts, user: str | None, as_json: bool) -> None:
    """List the keys, of everyone or of one user. Their secrets cannot be shown."""
    echo_listing([_row(found, accounts.clock()) for found in accounts.keys.list(user)], as_json)


@key.command()
@click.argument("key_id", metavar="ID")
@with_accounts
def revoke(accounts: Accounts, key_id: str) -> None:
    """Revoke a key. A whole key, such as a leaked one, does for its id."""
    from wsgisec.accounts.keys import id_in  # needs the "accounts" extra

    if not accounts.keys.revoke(id_in(key_id)):
        raise Failure('there is no such key in force; see "wsgisec key list"')
    say("Revoked.")


def _row(found: Key, now: float) -> dict[str, object]:
    networks, origins, subset = found.limits
    return {
        "id": found.id,
        "user": found.user,
        "kind": found.kind,
        "label": found.label,
        "state": found.state(now),
        "starts": timestamp(found.starts_at),
        "expires": timestamp(found.ends_at),
        "used": timestamp(found.used_at),
        "roles": sorted(subset.roles) if subset else None,
        "permissions": sorted(subset.permissions) if subset else None,
        "networks": list(networks.ranges),
        "origins": sorted(origins),
    }

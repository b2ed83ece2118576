"""The two functions that rules.toml names."""

from sqlalchemy import select

from demo_pyramid.models import Account, Session, cents
from wsgisec import Context, Refused
from wsgisec.frameworks.sqlalchemy import among

LARGE_CENTS = 5000_00


def account_parents(ids: list[str]) -> dict[int, list[str]]:
    with Session() as session:
        rows = session.execute(select(Account.id, Account.branch_id).where(among(Account.id, ids)))
        return {account: [f"branch:{branch}"] for account, branch in rows}


def large_transfers_need_a_manager(context: Context) -> None:
    amount = cents(context.values.get("amount")) or 0
    if amount > LARGE_CENTS and not context.principal.is_in_role("Manager"):
        raise Refused("needs_manager", "A transfer over 5,000 needs a manager.")

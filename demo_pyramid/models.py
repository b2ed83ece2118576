"""The bank's tables. Money is in cents."""

import re

from sqlalchemy import ForeignKey
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship, sessionmaker

Session = sessionmaker()


class Record(DeclarativeBase):
    id: Mapped[int] = mapped_column(primary_key=True)


class Branch(Record):
    __tablename__ = "branches"
    name: Mapped[str]


class Account(Record):
    __tablename__ = "accounts"
    name: Mapped[str]
    balance: Mapped[int]
    branch_id: Mapped[int] = mapped_column(ForeignKey(Branch.id), index=True)
    branch: Mapped[Branch] = relationship(lazy="joined")


class Transfer(Record):
    __tablename__ = "transfers"
    source_id: Mapped[int] = mapped_column(ForeignKey(Account.id), index=True)
    payee_id: Mapped[int] = mapped_column(ForeignKey(Account.id), index=True)
    amount: Mapped[int]
    made_by: Mapped[str]


def cents(amount: object) -> int | None:
    """``"12.5"`` as 1250. The policy and the view both read an amount with this, and so alike."""
    match = re.fullmatch(r"([0-9]{1,9})(?:\.([0-9]{1,2}))?", str(amount))
    return int(match[1] + (match[2] or "").ljust(2, "0")) if match else None

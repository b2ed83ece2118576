"""The sample branches, accounts and users."""

import itertools
from typing import NamedTuple

from demo_pyramid.models import Account, Branch, Session


class Person(NamedTuple):
    about: str
    roles: tuple[str, ...] = ()
    #: The entities on which they hold "account.transfer".
    uses: tuple[str, ...] = ()


PEOPLE = {
    "alice": Person("customer, with the accounts 101 and 102", ("Customer",), ("account:101", "account:102")),
    "bob": Person(
        "customer, with 201; restrictions.toml stops his transfers", ("Customer",), ("account:201",)
    ),
    "tom": Person("teller at the North branch", ("Teller",), ("branch:1",)),
    "maria": Person("manager", ("Manager",)),
    "ivy": Person("has no role, but impostors.json makes her a teller at the Harbour branch"),
}
BRANCHES = {
    "North": ["Alice, current", "Alice, savings"],
    "Harbour": ["Bob, current"],
}
TRADES = ("Bakery", "Books", "Cycles", "Florist", "Garage", "Joinery", "Pharmacy", "Tailor", "Vet")


def open_branches():
    """Only in an empty bank."""
    with Session.begin() as session:
        if session.get(Branch, 1):
            return
        balances = itertools.cycle([8250_00, 14_900_00, 640_25, 3120_80, 27_480_10])
        for number, (place, private) in enumerate(BRANCHES.items(), 1):
            branch = Branch(id=number, name=place)
            names = [*private, *(f"{place} {trade}" for trade in TRADES)]
            for account_id, name in enumerate(names, 100 * number + 1):
                session.add(Account(id=account_id, name=name, balance=next(balances), branch=branch))


def add_people(accounts, password):
    """Those who are there already keep their roles and permits, and get the new password."""
    for name, person in PEOPLE.items():
        if accounts.users.get(name):
            accounts.users.set_password(name, password)
            continue
        accounts.users.add(name, password, roles=person.roles)
        for entity in person.uses:
            accounts.permits.grant(name, "account.transfer", entity)

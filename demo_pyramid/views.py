"""No view asks whose account it is: a request gets here only if all the ids in it were permitted."""

import math

from pyramid.httpexceptions import HTTPNotFound, HTTPSeeOther
from pyramid.view import view_config
from sqlalchemy import func, select, update

from demo_pyramid.models import Account, Branch, Transfer, cents
from wsgisec.frameworks.sqlalchemy import among, where

PAGE_SIZE = 8


@view_config(route_name="home", request_method="GET", renderer="home.html")
def home(request):
    return {}


@view_config(route_name="accounts", request_method="GET", renderer="accounts.html")
def list_accounts(request):
    permitted = request.environ["wsgisec.context"].permitted("account.read")
    query = select(Account).where(where(permitted, {"account": Account.id, "branch": Account.branch_id}))
    if search := request.GET.get("q"):
        query = query.where(Account.name.icontains(search, autoescape=True))
    if branch_id := request.GET.get("branch_id"):
        query = query.where(among(Account.branch_id, [branch_id]))
    count = request.db.scalar(select(func.count()).select_from(query.subquery()))
    pages = max(1, math.ceil(count / PAGE_SIZE))
    page = min(max(1, _number(request.GET.get("page", ""))), pages)
    accounts = request.db.scalars(query.order_by(Account.id).limit(PAGE_SIZE).offset((page - 1) * PAGE_SIZE))
    branches = request.db.scalars(select(Branch)).all()
    return {"accounts": accounts.all(), "branches": branches, "count": count, "page": page, "pages": pages}


@view_config(route_name="account", request_method="GET", renderer="account.html")
def show_account(request):
    return _statement(request, _account(request, request.matchdict["account_id"]))


@view_config(route_name="transfers", request_method="POST", renderer="account.html")
def make_transfer(request):
    form = request.POST
    source = _account(request, form.get("from_account_id"))
    if problem := _move(request, source, _find(request, form.get("payee")), cents(form.get("amount"))):
        request.response.status = 422
        return _statement(request, source) | {"problem": problem}
    return HTTPSeeOther(request.route_path("account", account_id=source.id))


def _move(request, source, payee, amount):
    """Returns what is wrong, if anything."""
    if payee is None or payee is source:
        return "Give the number of another account at this bank."
    if not amount:
        return "Give an amount such as 12.50."
    # One statement, so that two transfers at once cannot both spend the same money.
    debit = update(Account).where(Account.id == source.id, Account.balance >= amount)
    if not request.db.execute(debit.values(balance=Account.balance - amount)).rowcount:
        return "The account does not hold that much."
    payee.balance = Account.balance + amount
    made_by = request.identity.name
    request.db.add(Transfer(source_id=source.id, payee_id=payee.id, amount=amount, made_by=made_by))
    request.db.commit()
    return None


def _statement(request, account):
    its_own = (Transfer.source_id == account.id) | (Transfer.payee_id == account.id)
    latest = select(Transfer).where(its_own).order_by(Transfer.id.desc()).limit(PAGE_SIZE)
    return {"account": account, "transfers": request.db.scalars(latest).all()}


def _account(request, number):
    if account := _find(request, number):
        return account
    raise HTTPNotFound()


def _find(request, number):
    return request.db.scalar(select(Account).where(among(Account.id, [str(number)])))


def _number(text):
    return int(text) if text.isdecimal() and len(text) < 10 else 0

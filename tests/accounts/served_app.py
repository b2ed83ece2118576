"""Served by gunicorn. It uses the store before the workers are forked, as an application may."""

import os

import wsgisec
from wsgisec.accounts import passwords
from wsgisec.layers import Gates

cheap = passwords._context().copy(argon2__memory_cost=8, argon2__rounds=1, argon2__parallelism=1)
passwords._context = lambda: cheap


def greet(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [environ["wsgisec.principal"].name.encode()]


app = wsgisec.protect(
    greet,
    {
        "accounts": {"url": {"env": "DATABASE_URL"}},
        "scheme": [{"type": "session"}],
        "rule": [{"path": "/", "require": "authenticated"}, {"path": "/open", "public": True}],
    },
)
accounts = next(layer for layer in app.layers if isinstance(layer, Gates)).accounts
accounts.users.add(f"added by {os.getpid()}")
accounts.users.all()

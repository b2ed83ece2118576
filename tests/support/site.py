"""A protected site with an account store, and browsers that visit it."""

import re
from functools import cache
from http.cookies import SimpleCookie

from passlib.totp import TOTP

import wsgisec
from tests.support.wsgi import Echo, call
from wsgisec.accounts import User, passwords
from wsgisec.layers import Gates

PASSWORD = "correct horse"
SECRET = "a secret for tests, and for nothing else"
SIGNED_IN = {"path": "/", "require": "authenticated"}


class Clock:
    def __init__(self):
        self.now = 1_900_000_000.0

    def __call__(self):
        return self.now


class Site:
    """``config`` is as for ``protect``, and ``accounts`` adds to that section. ``sent`` has the links."""

    def __init__(self, url, clock, *, app=None, accounts=(), **config):
        self.clock = clock
        self.echo = Echo()
        self.sent = []
        own = {"url": url, "secret": SECRET, "base_url": "https://site.example", "send": self._send}
        defaults = {"scheme": [{"type": "session"}], "rule": [SIGNED_IN]}
        section = {key: value for key, value in (own | dict(accounts)).items() if value is not None}
        self.app = wsgisec.protect(app or self.echo, defaults | config | {"accounts": section})
        self.accounts = next(layer for layer in self.app.layers if isinstance(layer, Gates)).accounts

    def add(self, name, *roles, **details):
        """A user whose password is ``PASSWORD``."""
        self.accounts.users.add_all([User(name, _hash(), frozenset(roles), **details)])

    def visitor(self, **environ):
        return Visitor(self, environ)

    def signed_in(self, name, **environ):
        visitor = self.visitor(**environ)
        assert visitor.sign_in(name).status == 303
        return visitor

    def _send(self, user, purpose, link):
        self.sent.append((user.name, purpose, link))


class Visitor:
    """Keeps the session cookie, as a browser would."""

    def __init__(self, site, environ):
        self.site = site
        self.environ = environ
        self.token = None
        self.totp = None
        self.recovery_codes = []

    def get(self, target="/", **request):
        return self.request(target, "GET", **request)

    def post(self, target, **form):
        return self.request(target, "POST", form=form)

    def request(self, target, method, *, headers=(), environ=(), **request):
        cookie = {"Cookie": f"wsgisec_session={self.token}"} if self.token else {}
        headers, environ = cookie | dict(headers), self.environ | dict(environ)
        result = call(self.site.app, target, method, headers=headers, environ=environ, **request)
        for header in result.headers.getlist("Set-Cookie"):
            if morsel := SimpleCookie(header).get("wsgisec_session"):
                self.token = morsel.value or None
        return result

    def sign_in(self, name, password=PASSWORD, **more):
        return self.post("/auth/sign-in", username=name, password=password, **more)

    def enrol(self):
        self.totp = TOTP(re.search(r'id="secret">(\w+)<', self.get("/auth/enrol").text)[1])
        page = self.post("/auth/enrol", code=self.next_code())
        self.recovery_codes = re.findall(r"<li><code>([\w-]+)</code>", page.text)
        assert len(self.recovery_codes) == 10

    def next_code(self):
        """The code of the next step, to which the clock moves on."""
        self.site.clock.now += 30
        return self.totp.generate(int(self.site.clock.now)).token


@cache
def _hash():
    return passwords.hash_password(PASSWORD)

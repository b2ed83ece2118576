"""The peers as contenders, each set up as its documentation shows, with a role check per section."""

from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import flask

from benchmarks.traffic import RULES, USERS, Contender, contest, flask_app, request, role_of, visits

SECRET = "for the benchmark only"

View = Callable[..., str]


def flask_login(folder: Path) -> Contender:
    from flask_login import LoginManager, UserMixin, current_user, login_required

    class User(UserMixin):
        def __init__(self, number: int) -> None:
            self.id, self.roles = str(number), {role_of(number)}

    def guard(view: View) -> View:
        @login_required
        def guarded(section: int, item_id: int) -> str:
            return view(section, item_id) if role_of(section) in current_user.roles else flask.abort(403)

        return guarded

    users = {str(number): User(number) for number in range(USERS)}
    app = flask_app(guard)
    app.secret_key = SECRET
    LoginManager(app).user_loader(users.get)
    cookies = [_signed_in(app, user) for user in users.values()]
    return contest(app, flask_app(), lambda user, path: request(path, cookies[user]))


def _signed_in(app: flask.Flask, user: object, sign_in: Callable[[Any], object] | None = None) -> str:
    """The cookie that the library's own sign-in leaves, so that no request has to renew it."""
    from flask_login import login_user

    with app.request_context(request("/")):
        (sign_in or login_user)(user)
        return f"session={app.session_interface.get_signing_serializer(app).dumps(dict(flask.session))}"


def repoze_who(folder: Path) -> Contender:
    from repoze.who.classifiers import default_challenge_decider, default_request_classifier
    from repoze.who.middleware import PluggableAuthenticationMiddleware
    from repoze.who.plugins.auth_tkt import AuthTktCookiePlugin
    from repoze.who.plugins.basicauth import BasicAuthPlugin

    roles = {f"user{number}": {role_of(number)} for number in range(USERS)}

    def guard(view: View) -> View:
        def guarded(section: int, item_id: int) -> str:
            identity = flask.request.environ.get("repoze.who.identity") or flask.abort(401)
            allowed = role_of(section) in roles[identity["repoze.who.userid"]]
            return view(section, item_id) if allowed else flask.abort(403)

        return guarded

    ticket = AuthTktCookiePlugin(SECRET, digest_algo="sha256")
    plugins = [("ticket", ticket)]
    app = PluggableAuthenticationMiddleware(
        flask_app(guard),
        identifiers=plugins,
        authenticators=plugins,
        challengers=[("basic", BasicAuthPlugin("site"))],
        mdproviders=[],
        request_classifier=default_request_classifier,
        challenge_decider=default_challenge_decider,
    )
    cookies = [
        ticket.remember(request("/"), {"repoze.who.userid": name})[0][1].partition(";")[0] for name in roles
    ]
    return contest(app, flask_app(), lambda user, path: request(path, cookies[user]))


def flask_security(folder: Path) -> Contender:
    from flask_security import Security, SQLAlchemyUserDatastore, auth_required, login_user, roles_required
    from flask_security.models import fsqla_v3 as models
    from flask_sqlalchemy import SQLAlchemy

    def guard(view: View) -> View:
        by_role = {
            role_of(n): auth_required("session")(roles_required(role_of(n))(view)) for n in range(USERS)
        }
        return lambda section, item_id: by_role[role_of(section)](section, item_id)

    app = flask_app(guard)
    app.config.update(SQLALCHEMY_DATABASE_URI=f"sqlite:///{folder}/users.db", SECURITY_PASSWORD_SALT="salt")
    app.secret_key = SECRET
    db = SQLAlchemy(app)
    models.FsModels.set_db_info(db)

    class Role(db.Model, models.FsRoleMixin):
        pass

    class User(db.Model, models.FsUserMixin):
        pass

    store = SQLAlchemyUserDatastore(db, User, Role)
    Security(app, store)
    with app.app_context():
        db.create_all()
        users = [
            store.create_user(email=f"user{n}@example.com", roles=[store.find_or_create_role(role_of(n))])
            for n in range(USERS)
        ]
        db.session.commit()
        cookies = [_signed_in(app, user, login_user) for user in users]
    return contest(app, flask_app(), lambda user, path: request(path, cookies[user]), calls=50)


def django_auth(folder: Path) -> Contender:
    """In front of Django, and against Django without its session and authentication middleware."""
    import django
    from django.conf import settings

    urls = type("Urls", (), {})
    settings.configure(
        SECRET_KEY=SECRET,
        ALLOWED_HOSTS=["localhost", "testserver"],
        ROOT_URLCONF=urls,
        INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions"],
        DATABASES={
            "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": folder / "db", "CONN_MAX_AGE": None}
        },
    )
    django.setup()
    from django.contrib.auth.models import Group, User
    from django.core.handlers.wsgi import WSGIHandler
    from django.core.management import call_command
    from django.db import transaction
    from django.http import HttpRequest, HttpResponse
    from django.test import Client
    from django.urls import path

    def item(request: HttpRequest, section: int, item_id: int) -> HttpResponse:
        if (user := getattr(request, "user", None)) is not None:
            if not user.is_authenticated:
                return HttpResponse(status=401)
            if not user.groups.filter(name=role_of(section)).exists():
                return HttpResponse(status=403)
        return HttpResponse("ok")

    urls.urlpatterns = [path("section<int:section>/items/<int:item_id>", item)]
    call_command("migrate", verbosity=0)
    cookies = []
    with transaction.atomic():
        for number in range(USERS):
            user, client = User.objects.create_user(f"user{number}"), Client()
            user.groups.add(Group.objects.get_or_create(name=role_of(number))[0])
            client.force_login(user)
            cookies.append(f"sessionid={client.cookies['sessionid'].value}")
    bare = WSGIHandler()
    settings.MIDDLEWARE = [
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ]
    return contest(WSGIHandler(), bare, lambda user, path: request(path, cookies[user]), calls=50)


_CASBIN_MODEL = """
[request_definition]
r = sub, obj
[policy_definition]
p = sub, obj
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = keyMatch(r.obj, p.obj) && g(r.sub, p.sub)
"""


def casbin_decision(folder: Path) -> Contender:
    import casbin

    model = casbin.Model()
    model.load_model_from_text(_CASBIN_MODEL)
    enforcer = casbin.Enforcer(model)
    enforcer.add_policies([[role_of(n), f"/section{n}/*"] for n in range(RULES)])
    enforcer.add_grouping_policies([[f"user{n}", role_of(n)] for n in range(USERS)])
    assert not enforcer.enforce("user1", "/section0/items/1")
    turns = cycle([(f"user{user}", path) for user, path in visits()])

    def protected() -> None:
        assert enforcer.enforce(*next(turns))

    return Contender(protected, lambda: next(turns), calls=25)

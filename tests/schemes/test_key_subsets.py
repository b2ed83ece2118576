"""A key that holds a subset can do nothing that its owner cannot, and only what the subset lists."""

import json
from itertools import combinations

import pytest

from tests.support.site import SIGNED_IN
from tests.support.wsgi import call
from wsgisec import ALLOW, DENY, Refused


def no_managers(context):
    return DENY if context.principal.is_in_role("Manager") else None


def for_managers(context):
    return ALLOW if context.principal.is_in_role("Manager") else None


ROLES = {
    "Manager": {"includes": ["Clerk"], "permissions": ["invoice.approve"]},
    "Clerk": {"includes": ["Reader"], "permissions": ["invoice.write"]},
}
GUARDS = {
    "/reader": {"require": "role:Reader"},
    "/clerk": {"require": "role:Clerk"},
    "/manager": {"require": "role:Manager"},
    "/admin": {"require": "role:Admin"},
    "/hers": {"require": "user:alice"},
    "/not-hers": {"deny": "user:alice"},
    "/not-managers": {"deny": "role:Manager"},
    "/policy-denies": {"policies": f"{__name__}:no_managers"},
    "/policy-allows": {"require": f"policy:{__name__}:for_managers"},
    "/approve": {"permission": "invoice.approve"},
    "/write": {"permission": "invoice.write"},
    "/export": {"permission": "invoice.export"},
    "/delete": {"permission": "invoice.delete"},
    "/branch/{branch:int}": {"permission": "branch.read", "on": "branch"},
}
PATHS = [*(path for path in GUARDS if "{" not in path), "/branch/3", "/branch/4"]
CONFIG = {
    "scheme": [{"type": "api_key"}],
    "roles": ROLES,
    "entities": {"branch": {}},
    "rule": [SIGNED_IN, *({"path": path, **guard} for path, guard in GUARDS.items())],
}
OF_A_MANAGER = {"/reader", "/clerk", "/manager", "/policy-allows", "/approve", "/write"}
OF_THE_OWNER = OF_A_MANAGER | {"/hers", "/export", "/branch/3"}


@pytest.fixture
def site(make_site):
    site = make_site(**CONFIG)
    site.add("alice", "Manager")
    site.accounts.permits.grant("alice", "invoice.export")
    site.accounts.permits.grant("alice", "branch.read", "branch:3")
    return site


def new_key(site, **subset):
    return {"X-API-Key": site.accounts.keys.create("alice", **subset).secret}


def reach(site, key):
    """The paths that the key opens, having seen that ``can`` says the same."""
    site.echo.calls.clear()
    admitted = {path for path in PATHS if call(site.app, path, headers=key).status == 200}
    assert {environ["PATH_INFO"] for environ in site.echo.calls} == admitted
    assert set(filter(context_of(site, key).can, PATHS)) == admitted
    return admitted


def context_of(site, key):
    assert call(site.app, headers=key).status == 200
    return site.echo.calls[-1]["wsgisec.context"]


CASES = {
    "no subset": ({}, OF_THE_OWNER),
    "an empty one": ({"roles": []}, set()),
    "the owner's role, without their name and permits": ({"roles": "manager"}, OF_A_MANAGER),
    "an included role": ({"roles": "Clerk"}, {"/reader", "/clerk", "/write"}),
    "a role that the owner lacks": ({"roles": "Admin"}, set()),
    "a permission of the owner's role": ({"permissions": "invoice.approve"}, {"/approve"}),
    "a general permit": ({"permissions": "invoice.export"}, {"/export"}),
    "a permit on an entity": ({"permissions": "branch.read"}, {"/branch/3"}),
    "a permission that the owner lacks": ({"permissions": "invoice.delete"}, set()),
    "both kinds": ({"roles": "Reader", "permissions": "invoice.export"}, {"/reader", "/export"}),
}


def test_a_key_opens_what_its_subset_lists(site):
    found = {name: reach(site, new_key(site, **subset)) for name, (subset, _) in CASES.items()}
    assert found == {name: expected for name, (_, expected) in CASES.items()}


def test_no_subset_exceeds_what_the_owner_has_now(site):
    whole = new_key(site)
    narrow = [
        new_key(site, roles=roles, permissions=["invoice.approve", "invoice.delete"])
        for roles in combinations(["Reader", "Manager", "Admin"], 2)
    ]
    for roles in ([], ["Clerk"], ["Manager"], ["Admin"]):
        site.accounts.users.set_roles("alice", roles)
        ceiling = reach(site, whole)
        assert ("/not-managers" in ceiling) == ("/policy-denies" in ceiling) == (roles != ["Manager"])
        assert all(reach(site, key) <= ceiling for key in narrow)


def test_the_application_sees_and_demands_only_the_subset(site):
    context = context_of(site, new_key(site, roles="Clerk", permissions="branch.read"))
    assert context.principal.roles == {"Clerk", "Reader"}
    assert context.permitted("branch.read").entities == {"branch": {"3"}}
    assert not context.permitted("invoice.export")
    context.demand("role:Reader")
    for subject in ("role:Manager", "user:alice", f"policy:{__name__}:for_managers"):
        context_of(site, new_key(site)).demand(subject)
        with pytest.raises(Refused, match="forbidden"):
            context.demand(subject)


def test_the_subset_narrows_an_impostor_entry_too(site, make_site, development, tmp_path):
    file = tmp_path / "impostors.json"
    file.write_text(json.dumps({"alice": {"roles": ["Admin", "Reader"], "permits": ["invoice.delete"]}}))
    staged, undenied = make_site(**CONFIG, impostor={"file": file}), {"/not-managers", "/policy-denies"}
    assert reach(staged, new_key(site)) == undenied | {"/admin", "/reader", "/hers", "/delete"}
    assert reach(staged, new_key(site, roles="Manager")) == undenied | {"/reader"}
    assert reach(staged, new_key(site, permissions=["invoice.delete", "invoice.export"])) == undenied | {
        "/delete"
    }

"""Trying a rule out must not switch off one that is enforced."""

import pytest

import wsgisec
from tests.support.wsgi import call

ROLES = {"Clerk": {"permissions": ["invoice.read"]}}
TRIED = {"path": "/invoices/export", "permission": "invoice.export", "report_only": True}


@pytest.mark.parametrize("target", ["/invoices/export", "/invoices/export/all"])
def test_a_deeper_permission_on_trial_leaves_the_wider_one_in_force(echo, audit, target):
    scheme = {"type": "remote_user", "roles_header": "X-Roles", "peers": ["127.0.0.1"]}
    rules = [{"path": "/invoices", "permission": "invoice.read"}, TRIED]
    app = wsgisec.protect(echo, {"scheme": [scheme], "roles": ROLES, "rule": rules})
    assert call(app, target).outcome == (403, "not_authenticated")
    assert call(app, target, user="bob").outcome == (403, "forbidden")
    assert not echo.calls
    assert call(app, target, user="ann", headers={"X-Roles": "Clerk"}).outcome == 200
    assert "invoice.export" in audit("would_refuse")[-1]["rule"]

import pytest

from tests.support.readers import guarded
from tests.support.wsgi import call
from wsgisec import ConfigError, Pipeline
from wsgisec.layers import Firewall

REFUSED = (403, "address_refused")
OFFICE = ["192.0.2.0/24", "2001:db8::/32"]


def outcome_from(app, address, target="/", **headers):
    return call(app, target, headers=headers, environ={"REMOTE_ADDR": address}).outcome


@pytest.mark.parametrize(
    ("firewall", "address", "outcome"),
    [
        ({"allow": OFFICE}, "192.0.2.1", 200),
        ({"allow": OFFICE}, "2001:db8::1", 200),
        ({"allow": OFFICE}, "198.51.100.1", REFUSED),
        ({"allow": OFFICE}, "", REFUSED),
        ({"deny": OFFICE}, "198.51.100.1", 200),
        ({"deny": OFFICE}, "::ffff:192.0.2.128", REFUSED),
        ({"deny": OFFICE}, "unknown", REFUSED),
        ({"allow": OFFICE, "deny": ["192.0.2.7"]}, "192.0.2.7", REFUSED),
        ({"allow": OFFICE, "deny": ["192.0.2.7"]}, "192.0.2.8", 200),
        ({"deny": []}, "", 200),
    ],
)
def test_deny_wins_and_an_unknown_address_passes_no_list(echo, firewall, address, outcome):
    assert outcome_from(guarded(echo, firewall=firewall), address) == outcome
    assert bool(echo.calls) == (outcome == 200)


def test_a_forwarded_address_counts_only_from_a_trusted_proxy(echo):
    app = guarded(echo, firewall={"allow": OFFICE}, trusted_proxies=["192.0.2.1"])
    assert outcome_from(app, "198.51.100.1", X_Forwarded_For="192.0.2.7") == REFUSED
    assert outcome_from(app, "192.0.2.1") == REFUSED
    assert not echo.calls
    assert outcome_from(app, "192.0.2.1", X_Forwarded_For="192.0.2.7") == 200


@pytest.mark.parametrize(
    ("target", "address", "outcome"),
    [
        ("/admin", "2001:db8::1", 200),
        ("/admin/status", "198.51.100.1", REFUSED),
        ("/admin/users", "", REFUSED),
        ("/admin/keys", "192.0.2.7", 200),
        ("/admin/keys", "192.0.2.8", REFUSED),
        ("/admin/keys", "198.51.100.1", REFUSED),
        ("/other", "", 200),
    ],
)
def test_networks_on_a_rule_reach_down_and_add_up(echo, target, address, outcome):
    app = guarded(
        echo,
        {"path": "/admin", "networks": OFFICE},
        {"path": "/admin/keys", "networks": ["192.0.2.7", "198.51.100.1"]},
        {"path": "/admin/status", "public": True},
    )
    assert outcome_from(app, address, target) == outcome
    assert bool(echo.calls) == (outcome == 200)


@pytest.mark.parametrize("firewall", [{"allow": []}, {"allow": ["192.0.2.1/24"]}, {"deny": ["example.com"]}])
def test_a_mistake_stops_start_up(echo, firewall):
    with pytest.raises(ConfigError, match=rf"firewall.*{next(iter(firewall))}"):
        guarded(echo, firewall=firewall)


@pytest.mark.parametrize(
    ("subtree", "inside"), [("/{shop}/admin", "/north/admin/x"), ("/@@admin", "/@@admin")]
)
def test_a_firewall_for_a_subtree_holds_under_placeholders_and_view_names(echo, subtree, inside):
    app = Pipeline(echo, [Firewall(allow=OFFICE).only(subtree)])
    assert (outcome_from(app, "198.51.100.1", inside), echo.calls) == (REFUSED, [])
    assert outcome_from(app, "198.51.100.1", "/north/other") == 200

import pytest

from tests.support.readers import guarded
from tests.support.wsgi import call

PROXY = "10.0.0.1"


@pytest.fixture
def context(echo):
    def of(peer, headers, proxies=("10.0.0.0/8",)):
        call(guarded(echo, trusted_proxies=proxies), headers=headers, environ={"REMOTE_ADDR": peer})
        return echo.calls[-1]["wsgisec.context"]

    return of


CASES = {
    "a stranger's word": ("198.51.100.1", "192.0.2.7", "198.51.100.1"),
    "one proxy": (PROXY, "192.0.2.7:54321", "192.0.2.7"),
    "two proxies and a forgery": (PROXY, "10.9.9.9, 203.0.113.1,[2001:db8::1]:80 , 10.0.0.2", "2001:db8::1"),
    "a caller among the proxies": (PROXY, "10.0.0.3, 10.0.0.2", "10.0.0.3"),
    "a proxy on a dual-stack socket": (f"::ffff:{PROXY}", "192.0.2.7", "192.0.2.7"),
    "nothing forwarded": (PROXY, None, None),
    "unreadable": (PROXY, "192.0.2.7, unknown", None),
    "a Unix socket": ("", "192.0.2.7", None),
}


@pytest.mark.parametrize(("peer", "forwarded", "address"), CASES.values(), ids=CASES)
def test_the_client_is_the_first_stranger_from_the_right(context, peer, forwarded, address):
    assert context(peer, {"X-Forwarded-For": forwarded} if forwarded else {}).client_ip == address


@pytest.mark.parametrize(("peer", "address"), [("", "192.0.2.7"), ("localhost", "192.0.2.7"), (PROXY, PROXY)])
def test_a_proxy_on_a_unix_socket_can_be_trusted(context, peer, address):
    assert context(peer, {"X-Forwarded-For": "192.0.2.7"}, ["unix"]).client_ip == address


@pytest.mark.parametrize(
    ("peer", "believed"), [(PROXY, ("https", "app.example")), ("192.0.2.7", ("http", "localhost"))]
)
def test_scheme_and_host_are_taken_from_trusted_proxies_only(context, peer, believed):
    found = context(peer, {"X-Forwarded-Proto": "HTTPS", "X-Forwarded-Host": "forged.example, App.example"})
    assert (found.url_scheme, found.host) == believed

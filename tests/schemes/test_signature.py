import base64
import hashlib
import hmac
import io
import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from requests_http_signature import algorithms

from tests.schemes.signing import Signer, deliver, public_pem
from tests.support.site import SIGNED_IN
from tests.support.visits import one_database
from tests.support.wsgi import BROWSER, call
from wsgisec.errors import ConfigError

BAD, EXPIRED, REPLAYED = (401, "bad_signature"), (401, "expired"), (401, "replayed")
SCHEMES = [{"type": "signature"}, {"type": "session"}]
ADMIN = {"path": "/admin", "require": "role:Admin"}


@pytest.fixture
def site(make_site):
    site = make_site(scheme=SCHEMES, rule=[SIGNED_IN, ADMIN, {"path": "/open", "public": True}])
    site.add("alice", "Admin", "Clerk")
    return site


@pytest.fixture
def signer(site):
    return Signer(site.accounts)


class Unread(io.BytesIO):
    def read(self, size=-1):
        raise OSError  # as from a client that has gone: a refusal's drain gives up, and buffering gives 400


def digest_of(body, name="sha-256"):
    return f"{name}=:{base64.b64encode(hashlib.new(name.replace('-', ''), body).digest()).decode()}:"


@pytest.mark.parametrize("kind", ["hmac-sha256", "ed25519"])
def test_any_change_to_a_signed_request_is_refused(site, kind):
    signer = Signer(site.accounts, kind)
    changes = {
        "method": {"method": "PUT"},
        "path": {"target": "/b?b=1"},
        "trailing slash": {"target": "/a/?b=1"},
        "query": {"target": "/a?b=2"},
        "no query": {"target": "/a"},
        "a query that ends like a fragment": {"target": "/a?b=1#&c=2"},
        "host": {"headers": {"Host": "other.example"}},
        "port": {"headers": {"Host": "localhost:8000"}},
        "scheme": {"environ": {"wsgi.url_scheme": "https"}},
        "body": {"body": b'{"n": 2}'},
        "no body": {"body": b""},
        "body and digest": {"body": b"{}", "headers": {"Content-Digest": digest_of(b"{}")}},
        "no digest": {"headers": {"Content-Digest": None}},
        "no signature": {"headers": {"Signature": None}},
        "no signature input": {"headers": {"Signature-Input": None}},
        "path served, behind the raw target": {"environ": {"PATH_INFO": "/admin"}},
        "query served, behind the raw target": {"environ": {"QUERY_STRING": "b=2"}},
        "mount point": {"environ": {"SCRIPT_NAME": "/other"}},
        "the signed path moved into Host": {"target": "/admin", "headers": {"Host": "localhost/a?b=1#"}},
    }
    for name, change in changes.items():
        assert deliver(site, signer.sign(method="POST", json={"n": 1}), **change).outcome == BAD, name
    assert deliver(site, signer.sign(method="POST", json={"n": 1})).json["scheme"] == "signature"
    assert site.echo.calls[-1]["wsgi.input"].read() == b'{"n": 1}'


def test_part_of_the_path_cannot_be_passed_off_as_the_host(site, signer):
    request = signer.sign("http://localhost/open/admin")
    assert deliver(site, request, target="/admin", headers={"Host": "localhost/open"}).outcome == BAD


def test_a_signature_must_cover_method_authority_path_and_query(site, signer):
    parts = ["@method", "@authority", "@path", "@query"]
    for enough in (parts, ["@method", "@target-uri"], [*parts, '"@query-param";name="b"', "@request-target"]):
        assert deliver(site, signer.sign(covered_component_ids=enough)).outcome == 200
    for missing in parts:
        result = deliver(site, signer.sign(covered_component_ids=[p for p in parts if p != missing]))
        assert (result.outcome, result.json["detail"]) == (BAD, f"The signature must also cover {missing}.")
    assert deliver(site, signer.sign(covered_component_ids=[])).outcome == BAD


def test_a_body_needs_a_signed_digest(site, signer):
    def outcome(digest, *covers, body=b"a=1", **change):
        headers = {"Content-Digest": digest} if digest else {}
        covers = ["@method", "@target-uri", *covers]
        request = signer.sign_by_hand("http://localhost/", "POST", data=body, headers=headers, covers=covers)
        return deliver(site, request, **change).outcome

    right, right_512, wrong = digest_of(b"a=1"), digest_of(b"a=1", "sha-512"), digest_of(b"a=2")
    chunked = {"headers": {"Transfer-Encoding": "chunked"}, "environ": {"wsgi.input_terminated": True}}
    assert outcome(None, body=None) == 200
    assert outcome(None) == outcome(right) == outcome(None, **chunked) == BAD
    assert outcome(right, "content-digest") == outcome(right, "content-digest", **chunked) == 200
    assert outcome(f"{right_512}, {digest_of(b'', 'md5')}", "content-digest") == 200
    assert outcome(digest_of(b"a=1", "md5"), "content-digest") == BAD
    assert outcome(f"{right_512}, {wrong}", "content-digest") == BAD
    assert outcome("sha-256=1", "content-digest") == outcome("sha-256=:", "content-digest") == BAD
    assert outcome(right, '"content-digest";key="sha-256"') == 200
    assert outcome(f"{right}, other=1", '"content-digest";key="other"') == BAD


def test_headers_can_be_made_to_be_signed(site, signer, make_site):
    strict = make_site(scheme=[{"type": "signature", "signed_headers": ["Content-Type"]}])
    covers = ["@method", "@target-uri", "content-type"]
    assert deliver(strict, signer.sign()).outcome == 200
    assert deliver(strict, signer.sign(method="POST", json=[1])).outcome == BAD
    request = signer.sign(method="POST", json=[1], covered_component_ids=covers)
    assert deliver(strict, request, headers={"Content-Type": "text/plain"}).outcome == BAD
    shadowed = {"headers": {"Content-Type": None}, "environ": {"HTTP_CONTENT_TYPE": "application/json"}}
    assert deliver(strict, request, **shadowed).outcome == BAD
    assert deliver(strict, request).outcome == 200
    with pytest.raises(ConfigError, match="list of header names"):
        make_site(scheme=[{"type": "signature", "signed_headers": "Content-Type, Date"}])


def test_a_signature_is_good_for_300_seconds(site, signer):
    for age, outcome in [(300, 200), (301, EXPIRED), (-30, 200), (-31, (401, "not_yet_valid"))]:
        assert deliver(site, signer.sign(age=age)).outcome == outcome
    assert deliver(site, signer.sign(age=10, expires_in=timedelta(seconds=10))).outcome == 200
    assert deliver(site, signer.sign(age=10, expires_in=timedelta(seconds=9))).outcome == EXPIRED
    assert deliver(site, signer.sign(age=301, expires_in=timedelta(days=1))).outcome == EXPIRED


def test_a_request_can_never_be_sent_twice_to_any_worker(site, signer, make_site):
    other, request = make_site(scheme=SCHEMES), signer.sign(age=-30)
    assert deliver(site, request).outcome == 200
    for wait, outcome in [(0, REPLAYED), (330, REPLAYED), (1, EXPIRED)]:
        site.clock.now += wait
        assert deliver(other, request).outcome == outcome


def test_of_copies_that_arrive_at_once_one_is_served(site, signer):
    headers = signer.sign("http://localhost/").headers
    with ThreadPoolExecutor(6) as pool:
        outcomes = list(pool.map(lambda _: call(site.app, headers=headers).outcome, range(6)))
    assert (outcomes.count(200), outcomes.count(REPLAYED), len(site.echo.calls)) == (1, 5, 1)


def test_a_nonce_is_needed_and_only_its_keys_holder_can_spend_it(site, signer):
    assert 'needs the parameter "nonce"' in deliver(site, signer.sign(use_nonce=False)).json["detail"]
    assert deliver(site, signer.sign(nonce="1", key=b"a guess")).outcome == BAD
    assert deliver(site, Signer(site.accounts).sign(nonce="1")).outcome == 200
    assert deliver(site, signer.sign(nonce="1")).outcome == 200
    assert deliver(site, signer.sign("http://localhost/other", nonce="1")).outcome == REPLAYED


def test_no_body_is_buffered_for_a_stranger(site, signer):
    def outcome(request):
        return deliver(site, request, environ={"wsgi.input": Unread()}).outcome

    seen = signer.sign(method="POST", data=b"a=1")
    assert outcome(signer.sign(method="POST", data=b"a=1", key=b"a guess")) == BAD
    assert outcome(seen) == (400, "malformed_body")
    assert outcome(seen) == REPLAYED


def test_the_stored_key_decides_the_algorithm(site, signer):
    pair = Signer(site.accounts, "ed25519")
    as_secret = {"signature_algorithm": algorithms.HMAC_SHA256, "key": public_pem(pair.key).encode()}
    assert deliver(site, pair.sign(**as_secret)).outcome == (401, "wrong_algorithm")
    assert deliver(site, pair.sign(**as_secret, include_alg=False)).outcome == BAD
    assert deliver(site, pair.sign(key_id=signer.id)).outcome == (401, "wrong_algorithm")
    assert deliver(site, pair.sign(include_alg=False)).outcome == 200


def test_only_signing_keys_sign(site, signer):
    api_key = site.accounts.keys.create("alice")
    stored = site.accounts.keys.find(api_key.id)[0].material
    for secret in (api_key.secret, stored):
        assert deliver(site, signer.sign(key_id=api_key.id, key=secret.encode())).outcome == BAD
    assert deliver(site, signer.sign(key_id="unknown")).outcome == BAD


def test_signing_keys_have_the_options_of_api_keys(site, signer):
    def outcome(signer, path="/", **change):
        return deliver(site, signer.sign(f"http://localhost{path}"), **change).outcome

    narrow, bound = Signer(site.accounts, roles="Clerk"), Signer(site.accounts, networks="10.0.0.0/8")
    brief = Signer(site.accounts, "ed25519", expires=datetime.fromtimestamp(site.clock.now + 1, UTC))
    assert outcome(signer, "/admin") == outcome(narrow) == outcome(brief) == 200
    assert outcome(narrow, "/admin") == (403, "forbidden")
    assert outcome(bound, environ={"REMOTE_ADDR": "10.0.0.1"}) == 200
    assert outcome(bound) == (403, "address_refused")
    assert outcome(signer, "/auth/keys") == (401, "scheme_not_accepted")
    site.clock.now += 1
    assert outcome(brief) == EXPIRED
    site.accounts.keys.revoke(signer.id)
    assert outcome(signer) == (401, "revoked")
    site.accounts.users.suspend("alice")
    assert outcome(narrow) == (403, "suspended")


def test_the_url_is_the_one_that_the_client_wrote(site, signer):
    mounted = {"SCRIPT_NAME": "/app", "PATH_INFO": "/1,2"}
    cases = {
        "escapes": ("/1%2C2/a%40b?x=%2f+", {}),
        "an escaped question mark": ("/a%3Fb", {}),
        "an empty query": ("/a?", {}),
        "waitress": ("/1%2C2", {"RAW_URI": "", "REQUEST_URI": "/1%2C2"}),
        "the absolute form": ("/1%2C2", {"RAW_URI": "http://localhost/1%2C2"}),
        "no raw target": ("/1,2/a@b;c='d'/caf%C3%A9?x=1", {"RAW_URI": ""}),
        "mounted": ("/app/1%2C2", mounted),
        "a prefix with a comma, taken off": (
            "/a,b/1",
            {"SCRIPT_NAME": "/a,b", "PATH_INFO": "/1", "RAW_URI": "/1"},
        ),
        "mounted, and the proxy took the prefix off": ("/app/1%2C2", mounted | {"RAW_URI": "/1%2C2"}),
    }
    for name, (target, environ) in cases.items():
        request = signer.sign_by_hand(f"http://localhost{target}")
        assert deliver(site, request, target=target, environ=environ).outcome == 200, name
    assert deliver(site, signer.sign("http://localhost/1,2"), environ=mounted).outcome == BAD


def test_a_signature_made_with_nothing_but_hmac_verifies(site, signer):
    """With brackets in the query, which browsers and curl leave as they are."""
    covered = {"@method": "GET", "@authority": "localhost", "@path": "/a", "@query": "?f[x]=1|2"}
    parameters = '("@method" "@authority" "@path" "@query")'
    parameters += f';created={site.clock.now:.0f};keyid="{signer.id}";nonce="1"'
    lines = [f'"{name}": {value}' for name, value in (covered | {"@signature-params": parameters}).items()]
    mac = base64.b64encode(hmac.digest(signer.key, "\n".join(lines).encode(), "sha256")).decode()
    headers = {"Signature-Input": f"sig={parameters}", "Signature": f"sig=:{mac}:"}
    assert call(site.app, "/a?f[x]=1|3", headers=headers).outcome == BAD
    assert call(site.app, "/a?f[x]=1|2", headers=headers).outcome == 200


def test_only_a_trusted_proxy_can_say_where_the_request_was_sent(site, signer, make_site):
    behind = make_site(scheme=SCHEMES, trusted_proxies="127.0.0.1")
    for host in ("api.example", "API.example:443"):
        forwarded = {"Host": "backend:8000", "X-Forwarded-Host": host, "X-Forwarded-Proto": "https"}
        request = signer.sign("https://api.example/a")
        assert deliver(site, request, headers=forwarded).outcome == BAD
        assert deliver(behind, request, headers=forwarded).outcome == 200


def test_malformed_signatures_never_fall_through(site, signer):
    visitor, good = site.signed_in("alice"), signer.sign("http://localhost/").headers
    whole = good["Signature-Input"]
    inputs = ["", "sig", "sig=1", "sig=()", "é", "a" * 9000, f"{whole}, other=()", f"{whole}, {whole}"]
    inputs += [whole + more for more in (";created=1.5", ';expires="x"', ";keyid=a", ';nonce=""', ";x=@1")]
    inputs += [whole.replace("(", f"({item} ") for item in ("1", ":AA==:", '%"x"', '"@status"', '"a";key')]
    cases = [dict(good) | {"Signature-Input": text} for text in inputs]
    cases += [dict(good) | {"Signature": text} for text in ("", "pyhms=1", "pyhms=::", "other=:AA==:")]
    cases += [{"Authorization": 'Signature keyId="a",signature="b"'}]
    for headers in cases:
        assert visitor.get(headers=headers).outcome == BAD, headers
        assert call(site.app, headers=headers | BROWSER).status == 401
    assert not site.echo.calls
    assert call(site.app, "/open", headers=cases[0]).json["name"] == ""
    assert visitor.get(headers=good).json["scheme"] == "signature"


def test_any_edit_of_the_signature_input_gets_a_normal_answer(site, signer):
    good = dict(signer.sign("http://localhost/", key=b"a guess").headers)
    whole = good["Signature-Input"]

    @given(st.integers(0, len(whole)), st.integers(0, 12), st.text('"();=:@%?*-.\\, 19ak\xff\0', max_size=8))
    def check(at, cut, text):
        edited = whole[:at] + text + whole[at + cut :]
        assert call(site.app, headers=good | {"Signature-Input": edited}).status == 401

    check()


def test_no_signature_or_secret_reaches_a_log_or_an_answer(site, signer, caplog):
    caplog.set_level(logging.DEBUG, "wsgisec")
    request = signer.sign(nonce="a-nonce")
    results = [deliver(site, request, method="PUT"), deliver(site, request), deliver(site, request)]
    assert "replayed" in caplog.text
    said = caplog.text + "".join(f"{result.headers}{result.text}" for result in results)
    for secret in (signer.key.decode(), request.headers["Signature"].split(":")[1], "a-nonce"):
        assert secret not in said


@one_database
def test_signing_one_member_of_a_header_does_not_cover_the_header(signer, make_site):
    strict = make_site(scheme=[{"type": "signature", "signed_headers": ["Priority"]}])
    for component, outcome in [('"priority";key="u"', BAD), ("priority", 200)]:
        covers = ["@method", "@target-uri", component]
        request = signer.sign_by_hand("http://localhost/", headers={"Priority": "u=1, i"}, covers=covers)
        assert deliver(strict, request).outcome == outcome


@one_database
def test_a_body_cannot_be_taken_away_under_a_digest_that_is_not_checked(site, signer):
    headers, covers = (
        {"Content-Digest": digest_of(b"a=1", "md5")},
        ["@method", "@target-uri", "content-digest"],
    )
    request = signer.sign_by_hand("http://localhost/", "POST", data=b"a=1", headers=headers, covers=covers)
    assert deliver(site, request, body=b"").outcome == BAD


@one_database
def test_a_nonce_is_neither_empty_nor_endless(site, signer):
    request = signer.sign(nonce="gone")
    emptied = {"Signature-Input": request.headers["Signature-Input"].replace('"gone"', '""')}
    assert 'needs the parameter "nonce"' in deliver(site, request, headers=emptied).json["detail"]
    assert deliver(site, signer.sign(nonce="n" * 8192)).outcome == BAD
    assert deliver(site, signer.sign(nonce="n" * 4096)).outcome == 200


@one_database
def test_what_a_url_leaves_unsaid_is_read_as_rfc_9421_says(site, signer):
    parts = ["@method", "@authority", "@path", "@query"]
    request = signer.sign("http://localhost/", covered_component_ids=parts)
    unsaid = {"PATH_INFO": "", "RAW_URI": ""}
    assert deliver(site, request, headers={"Host": "localhost:80"}, environ=unsaid).outcome == 200
    assert deliver(site, signer.sign(), headers={"Host": "localhost:80"}).outcome == 200
    assert deliver(site, signer.sign(), headers={"Host": "localhost:443"}).outcome == BAD


@one_database
def test_the_length_can_be_signed_and_caches_are_told_of_the_signature(site, signer):
    request = signer.sign(
        method="POST", json=[1], covered_component_ids=["@method", "@target-uri", "content-length"]
    )
    assert deliver(site, request).headers["Vary"] == "Signature, Signature-Input, Cookie"

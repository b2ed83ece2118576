"""The stock client against real servers, mounted under a prefix."""

from contextlib import closing

import pytest
import requests

import wsgisec
from tests.schemes.signing import Signer
from tests.support.servers import SERVERS, served
from tests.support.site import SECRET
from wsgisec.accounts import User

APP = """
import wsgisec

def echo(environ, start_response):
    body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [f"{environ['REMOTE_USER']} {environ['PATH_INFO']} {len(body)}".encode()]

app = wsgisec.protect(echo, "wsgisec.toml")
"""
CONFIG = f"""
trusted_proxies = ["127.0.0.1"]
accounts = {{ url = "sqlite:///accounts.db", secret = "{SECRET}" }}
scheme = [{{ type = "signature" }}]
rule = [{{ path = "/", require = "authenticated" }}]
"""
OPTIONS = {
    "gunicorn": ["--workers=2", "--env=SCRIPT_NAME=/app"],
    "waitress": ["--url-prefix=/app", "--no-clear-untrusted-proxy-headers"],
}


@pytest.mark.parametrize("server", SERVERS)
def test_the_stock_client_is_understood(server, tmp_path):
    (tmp_path / "signed_app.py").write_text(APP)
    (tmp_path / "wsgisec.toml").write_text(CONFIG)
    accounts = wsgisec.open_accounts(tmp_path / "wsgisec.toml")
    with closing(accounts.store):
        accounts.start()
        accounts.users.add_all([User("alice")])
        signers = [Signer(accounts), Signer(accounts, "ed25519")]
    with served(server, "signed_app:app", cwd=tmp_path, options=OPTIONS[server]) as url:

        def send(request):
            with requests.Session() as session:  # a new connection, which may reach another worker
                session.trust_env = False
                response = session.send(request, timeout=30)
            return response.text if response.ok else response.json()["reason"]

        for signer in signers:
            request = signer.sign(f"{url}/app/1%2C2/a%40b?f[x]=a b")
            assert [send(request) for _ in range(5)] == ["alice /1,2/a@b 0", *["replayed"] * 4]

            large = b"x" * 3_000_000
            assert send(signer.sign(f"{url}/app/up", "PUT", data=large)) == "alice /up 3000000"
            altered = signer.sign(f"{url}/app/up", "PUT", data=large)
            altered.body = large[:-1] + b"y"
            assert send(altered) == "bad_signature"

            for signed, outcome in [(b"abcd", "alice /up 4"), (None, "bad_signature")]:
                chunked = signer.sign(f"{url}/app/up", "PUT", data=signed)
                chunked.body, chunked.headers["Transfer-Encoding"] = iter([b"ab", b"cd"]), "chunked"
                del chunked.headers["Content-Length"]
                assert send(chunked) == outcome

            proxied = signer.sign("https://api.example/app/a")
            proxied.url = f"{url}/app/a"
            assert send(proxied) == "bad_signature"
            proxied.headers.update({"X-Forwarded-Host": "api.example", "X-Forwarded-Proto": "https"})
            assert send(proxied) == "alice /a 0"

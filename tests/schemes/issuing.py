"""Tokens as an issuer makes them, and as nobody should."""

import base64
import json
import time
from functools import cache

from joserfc import jwk
from joserfc.jws import JWSRegistry

ISSUER = "https://id.example"
TRUST = {"type": "jwt", "issuer": ISSUER, "audience": "reports"}
SECRET = "s" * 64
ABSENT = object()

_KINDS = {"RS": ("RSA", 2048), "PS": ("RSA", 2048), "ES": ("EC", "P-256"), "Ed": ("OKP", "Ed25519")}


@cache
def key_for(algorithm, kid="one"):
    if algorithm[:2] not in _KINDS:
        return jwk.OctKey.import_key(SECRET)
    return jwk.generate_key(*_KINDS[algorithm[:2]], parameters={"kid": kid})


def segment(value):
    data = value if isinstance(value, bytes) else json.dumps(value).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def token(algorithm="HS256", key=None, *, header=(), now=None, **claims):
    usual = {"iss": ISSUER, "aud": "reports", "sub": "alice", "exp": (now or time.time()) + 600}
    claims = {name: value for name, value in (usual | claims).items() if value is not ABSENT}
    signed = f"{segment({'alg': algorithm, **dict(header)})}.{segment(claims)}"
    signature = JWSRegistry.algorithms[algorithm].sign(signed.encode(), key or key_for(algorithm))
    return f"{signed}.{segment(signature)}"


def bearer(text):
    return {"Authorization": f"Bearer {text}"}

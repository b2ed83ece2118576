"""Whatever is sent, we answer; and whatever a framework then reads, we have checked."""

import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.readers import BARE, guarded
from tests.support.wsgi import Echo, call
from wsgisec import Layer
from wsgisec.refusal import REASONS

pytestmark = pytest.mark.usefixtures("frameworks_may_leak")

EXAMPLES, BATCH = 2500, 25
FORM = "application/x-www-form-urlencoded"
MARKUP = ["<a", "</", "&#", "<\0b"]
CHARSETS = [
    "utf-8", '"UTF-8"', "latin1", "cp1252", "shift_jis", "utf-16", "utf-16le", "utf-7", "cp037",
    "unicode_escape", "iso2022_jp", " utf-7", "binary", "",
]  # fmt: skip


def is_markup(text):
    """The rule once more, spelt without our pattern."""
    text = text.replace("\0", "")
    after = [rest[:1] for rest in text.split("<")[1:]]
    return "&#" in text or any(c.isascii() and (c.isalpha() or c in ("!", "/", "?")) for c in after)


def strings_in(node):
    if isinstance(node, dict):
        node = list(node.items())
    if isinstance(node, list | tuple):
        return [text for member in node for text in strings_in(member)]
    return [node] if isinstance(node, str) else []


def escaped(report, accessors):
    """What a framework handed out that is markup and not a password."""
    found = []
    for accessor in accessors:
        read = report.get(accessor)
        if accessor in ("query", "form", "cookies"):
            read = [name if "password" in str(name).lower() else (name, text) for name, text in read or ()]
        found += filter(is_markup, strings_in(read))
    return found


def soup(rng, pieces, most=7):
    return "".join(rng.choices(pieces, k=rng.randint(0, most)))


def mostly(rng, usual, odd, chance=0.15):
    return rng.choice(odd) if rng.random() < chance else usual


def with_charset(rng, mimetype):
    spelling = rng.choice(["; charset=", ";CHARSET=", "; charset =", "; charset=utf-8; charset="])
    return mostly(rng, mimetype, [mimetype + spelling + rng.choice(CHARSETS)], 0.3)


def encoded_pairs(rng):
    pieces = [
        "a", "=", "&", ";", "password=", "password=", "<", "%3C", "%3c", "<a", "%26", "#", "%23", "%00",
        "%0", "%-0", "%+0", "% 0", "%", "%25", "+", "%61", "%FF", "%C2", "%E2%80", "\xc2",
        "%2BADw-", "%u003c",
    ]  # fmt: skip
    return soup(rng, pieces)


def queries(rng):
    headers = {"Content-Type": with_charset(rng, "text/xml")}
    return {"headers": headers, "environ": {"QUERY_STRING": encoded_pairs(rng)}}, ["query"]


def forms(rng):
    content_type = with_charset(rng, rng.choice([FORM, FORM.upper(), f" {FORM} ", ""]))
    return {"headers": {"Content-Type": content_type}, "body": encoded_pairs(rng).encode("latin-1")}, ["form"]


def cookies(rng):
    values = [
        "x",
        "<",
        "<a",
        "\\074",
        "\\074a",
        "<\\141",
        "<\\a",
        "\\046#",
        "\\",
        '\\"',
        '"',
        "\xff",
        "\\000",
    ]
    joints = [";", "; ", "; ", " ", ",", '"', '";', "\\;", "[", "\t"]
    names = ["a=", 'a="', "password=", 'password="', "", "b = "]
    header = "".join(rng.choice(names) + soup(rng, values, 2) + rng.choice(joints) for _ in range(3))
    return {"headers": {"Cookie": header[: rng.choice([None, -1])]}}, ["cookies"]


def documents(rng):
    pieces = [
        "x",
        "<",
        "a",
        "<a",
        "\\u003c",
        "\\u003cb",
        "\\u0026",
        "#",
        "\\u0000",
        "\\/",
        "é",
        "\\ud800",
        '\\"',
        "+ADw-",
        "\\\\",
    ]

    def node(depth):
        if depth == 0 or rng.random() < 0.4:
            return rng.choice(["1", "null", *[f'"{soup(rng, pieces, 3)}"'] * 4])
        members = [node(depth - 1) for _ in range(rng.randint(0, 2))]
        if rng.random() < 0.5:
            return f"[{','.join(members)}]"
        return "{" + ",".join(f'"{mostly(rng, "k", [soup(rng, pieces, 3)], 0.4)}":{m}' for m in members) + "}"

    encodings = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "latin-1", "cp037"]
    types = ["APPLICATION/JSON", "application/vnd.api+json", "application/json-rpc"]
    content_type = with_charset(rng, mostly(rng, "application/json", types, 0.3))
    body = node(3).encode(mostly(rng, "utf-8", encodings, 0.4))
    return {"headers": {"Content-Type": content_type}, "body": body}, ["json"]


def disposition(rng):
    names = [
        "a",
        '"password"',
        '"a;b"',
        "a,",
        "a=b",
        '""',
        "",
        '"a\\\\"',
        '"a\\"',
        '"<\\a"',
        '" a"',
        "password/",
    ]
    files = [
        "f", '""', ",", "", '"C:\\"', '"C:\\\\"', '"\\\\\\\\"', '"a\\"b"', '"a\\";b"', '"<\\a"', '"+ADw-a"',
        '"\\u003ca"', '"%3Ca"', '"\xff"', '" "', '"&lt;a"',
    ]  # fmt: skip
    extras = [
        "filename*=utf-8''f", "filename*=utf-8''%3Ca", "filename*=utf-8''%3Ca'b", "filename*=",
        "size=1", "x=",
        "filename*=\"utf-8''<a\"", "filename*0=<a", "name*=utf-8''%3Ca", 'name="b"', 'x="; filename=f"', "x",
        'filename=""', 'x=a,b', "",
    ]  # fmt: skip
    parameters = ["name=" + mostly(rng, '"a"', names, 0.25)]
    if rng.random() < 0.7:
        parameters.append(
            mostly(rng, "filename=", ["FileName=", "filename ="]) + mostly(rng, '"f"', files, 0.4)
        )
    if rng.random() < 0.25:
        parameters.append(rng.choice(extras))
    rng.shuffle(parameters)
    return "form-data" + "".join(
        mostly(rng, "; ", [";", " ; ", ";\t", ", ", ";\r\n "]) + p for p in parameters
    )


def multiparts(rng):
    spellings = ['"B"', "B=C", "B/C", '"B=C"', "=B=", "B; boundary=C", 'B=C; charset="utf-8"', "B,C", "*B*"]
    declared = mostly(rng, "B", spellings, 0.3)
    boundary = declared.partition(";")[0].strip('"')
    headers = [
        'Content_Disposition: form-data; name="b"', 'content-disposition: form-data; name="b"',
        "Content-Transfer-Encoding: base64", "Content-Transfer-Encoding: quoted-printable",
        "Content-Length: 1",
        f"Content-Type: {FORM}", "Content-Type: multipart/mixed; boundary=C", " ", "x",
        *[f"Content-Type: text/plain; charset={charset}" for charset in CHARSETS],
    ]  # fmt: skip

    def smuggled():
        eol, inner = (
            rng.choice(["\r\n", "\r\n", "\n", "\r"]),
            rng.choice(["B", "C", boundary + " ", boundary]),
        )
        head = f'Content-Disposition: form-data; name="s"{eol}{eol}'
        return f"{eol}--{inner}{eol}{head}<a{eol}--{inner}--{eol}"

    def part():
        lines = ["Content-Disposition: " + disposition(rng), *mostly(rng, [], [[h] for h in headers], 0.35)]
        content = rng.choice(["x", "", *MARKUP, "PGE=", "=3Ca", "+ADw-a", "\\x3ca", "<\0a\0", smuggled()])
        eol = mostly(rng, "\r\n", ["\n", "\r"], 0.03)
        return f"--{boundary}{eol}{eol.join(lines)}{eol}{eol}{content}{eol}"

    before = mostly(rng, "", ["\r\n", "<a\r\n", "x", smuggled()])
    after = mostly(rng, "--\r\n", ["--", "--<a", "--\r<a", "--\n<a", "-- \r\n<a", "", "--" + smuggled()])
    body = before + "".join(part() for _ in range(rng.choice([1, 1, 2]))) + f"--{boundary}{after}"
    content_type = f"{mostly(rng, 'multipart/form-data', [with_charset(rng, 'multipart/form-data')])}"
    request = {"headers": {"Content-Type": f"{content_type}; boundary={declared}"}}
    return request | {"body": body.encode("latin-1")}, ["form", "files"]


@pytest.mark.parametrize("make", [queries, forms, cookies, documents, multiparts])
def test_nothing_that_a_framework_reads_escaped_the_check(make):
    seen = Counter()

    def all_three(environ, start_response):
        body = environ["wsgi.input"].read()
        headers = {"Content-Type": environ.get("CONTENT_TYPE", ""), "Cookie": environ.get("HTTP_COOKIE", "")}
        sent = {"headers": headers, "body": body, "environ": {"QUERY_STRING": environ["QUERY_STRING"]}}
        reports = {name: call(app, "/read", "POST", **sent).json for name, app in BARE.items()}
        start_response("200 OK", [])
        return [json.dumps(reports).encode()]

    app = guarded(all_three)

    @settings(max_examples=EXAMPLES // BATCH)
    @given(st.randoms(use_true_random=True))
    def check(rng):
        for request, accessors in (make(rng) for _ in range(BATCH)):
            result = call(app, "/read", "POST", **request)
            seen[result.outcome] += 1
            for name, report in result.json.items() if result.status == 200 else ():
                assert not escaped(report, accessors), (name, request)
                seen[name] += any(report.get(accessor) for accessor in accessors)

    check()
    # The requests are worth something only if many got through to each framework, and many did not.
    assert min(seen[name] for name in BARE) > EXAMPLES / 20
    assert make is cookies or seen[400, "dangerous_input"] > EXAMPLES / 20


class Curious(Layer):
    def post_authorize_request(self, context):
        list(context.values)
        context.values.getall("a")
        context.values.get("a", location="cookie")


EVERY_GUARD = {
    "trusted_proxies": ["127.0.0.1"],
    "firewall": {"deny": ["192.0.2.0/24"]},
    "cors": {"origins": ["https://a.example"], "credentials": True},
    "headers": {"hsts": True},
}
HEADERS = [
    "Cookie", "Origin", "Host", "Content-Length", "Transfer-Encoding", "Content-Encoding", "Sec-Fetch-Site",
    "X-Forwarded-Host", "X-Forwarded-Proto", "Access-Control-Request-Method",
        "Access-Control-Request-Headers",
]  # fmt: skip
wire = st.text(st.characters(max_codepoint=255), max_size=20)
likely = st.sampled_from(
    ["https://a.example", "POST", "chunked", "1", "²", 'a="\\377\xff"', "[::1]:x", "null"]
)
types = st.sampled_from([FORM, "application/json", "multipart/form-data; boundary=B", "text/xml"])


@pytest.fixture(scope="module")
def apps():
    return [
        guarded(Echo(), layers=[Curious()], validation={"mode": m}, **EVERY_GUARD)
        for m in ("enforce", "report")
    ]


@settings(max_examples=400)
@given(
    method=st.sampled_from(["GET", "POST", "POST", "OPTIONS", "get"]),
    path=st.just("/") | st.just("/a") | wire.map("/".__add__),
    query=wire,
    address=st.just("203.0.113.9") | st.ip_addresses().map(str) | wire,
    content_type=types | st.tuples(types, wire).map(";charset=".join) | wire,
    headers=st.dictionaries(st.sampled_from(HEADERS), wire | likely, max_size=4),
    body=st.binary(max_size=40) | st.text('[]{}",:1a\\ue-', max_size=20).map(str.encode),
    terminated=st.booleans(),
)
def test_any_request_gets_an_answer(
    apps, method, path, query, address, content_type, headers, body, terminated
):
    environ = {"PATH_INFO": path, "QUERY_STRING": query, "wsgi.input_terminated": terminated}
    headers |= {"X-Forwarded-For": address, "Content-Type": content_type}
    for app in apps:
        result = call(app, method=method, headers=headers, body=body, environ=environ)
        assert result.status in (200, 204) or REASONS[result.json["reason"]] == result.status


@settings(max_examples=400)
@given(
    make=st.sampled_from([forms, documents, multiparts, multiparts]),
    rng=st.randoms(use_true_random=True),
    damage=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
)
def test_any_damaged_body_gets_an_answer(apps, make, rng, damage):
    request, _ = make(rng)
    body = bytearray(request["body"])
    for where, removed, added in damage:
        start = int(where * len(body))
        body[start : start + removed] = added
    headers = request["headers"] | {"X-Forwarded-For": "203.0.113.9"}
    assert call(apps[0], "/", "POST", headers=headers, body=bytes(body)).status in (200, 400, 415)

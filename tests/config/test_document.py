import sys
from pathlib import Path

import pytest

from tests.support.callers import FORBIDDEN
from tests.support.saving import SAVED
from tests.support.wsgi import call
from wsgisec import ALLOW, ConfigError, protect

SCHEME = '[[scheme]]\ntype = "remote_user"\n'
SITE = SCHEME + '[[rule]]\npath = "/"\nrequire = "authenticated"\n'
RULE = '[[rule]]\npath = "/admin"\n'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="wsgisec.toml"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_the_file_reads_the_same_however_it_is_saved(echo, save):
    Path("wsgisec.toml").write_bytes(save(SITE + '# für alle\n[[rule]]\npath = "/café"\ndeny = "user:zoë"\n'))
    app = protect(echo)
    assert [call(app, "/café", user=user).outcome for user in ("zoë", "ann")] == [FORBIDDEN, 200]


def test_a_mapping_takes_functions_and_tuples(echo):
    rule = {"path": "/", "methods": ("GET",), "policies": [lambda context: ALLOW]}
    app = protect(echo, {"rule": [rule]})
    assert [call(app, "/", method).status for method in ("GET", "POST")] == [200, 401]


def test_without_rules_everything_is_refused(echo):
    write(SCHEME)
    assert (call(protect(echo), user="ann").outcome, echo.calls) == ((403, "no_rule"), [])


# fmt: off
MISTAKES = {
    "key of a rule": (SITE + RULE + 'requires = "role:A"',
                      'rule 2 ("/admin"): unknown key "requires"; did you mean "require"?'),
    "value of a rule": (RULE + 'require = "rol:A"',
                        'rule 1 ("/admin"): unknown subject "rol:A"; did you mean "role:A"?'),
    "internal argument": (RULE + 'origin = "x"', 'rule 1 ("/admin"): unknown key "origin"'),
    "no path": ("[[rule]]\npublic = true", 'rule 1: the key "path" is missing; add it'),
    "quoted flag": (RULE + 'public = "true"', 'rule 1 ("/admin"): "public" must be true or false'),
    "number in a list": (RULE + "deny = [1]",
                         'rule 1 ("/admin"): "deny" must be a string or a list of strings'),
    "two rules": (SITE + RULE + 'allow = "role:A"', 'rule 2 ("/admin"): "allow" can never matter here, '
                  'because "require" in wsgisec.toml: rule 1 ("/")'),
    "section": ("[[rules]]", 'unknown key "rules"; did you mean "rule"?'),
    "one bracket": ('[rule]\npath = "/"', "write [[rule]], with two brackets"),
    "two brackets": ('[[impostor]]\nfile = "a"', "[impostor]: expected a table"),
    "setting at the end": (SITE + 'include = "more.toml"',
                           '"include" is inside a "rule" section; move it to the top'),
    "syntax": ("\npath = /", "broken TOML: Invalid value (at line 2"),
    "backspace": (RULE + 'deny = "user:CORP\\bob"', 'rule 1 ("/admin"): "deny" holds a control character'),
    "scheme type": ('[[scheme]]\ntype = "basik"', 'scheme 1: unknown type "basik"; did you mean "basic"?'),
    "scheme in a rule": (RULE + 'schemes = "basik"', 'rule 1 ("/admin"): unknown scheme "basik"'),
    "header without peers": (SCHEME + 'header = "X-User"', 'scheme 1: "peers" must say who'),
    "impostors on": ('[impostor]\nfile = "a"\nenabled = true', '[impostor]: unknown key "enabled"'),
    "key of a role": ('[roles.A]\ninclude = "B"',
                      '[roles.A]: unknown key "include"; did you mean "includes"?'),
    "cycle": ('[roles.A]\nincludes = "A"', '"includes" forms a cycle: a -> a'),
    "variable": (RULE + 'deny = { env = "WSGISEC_UNSET" }',
                 'rule 1 ("/admin"): "deny" needs the environment variable WSGISEC_UNSET'),
    "missing include": ('include = "more.toml"', "include: there is no file more.toml"),
    "renderer": ('renderer = "nowhere:render"', 'cannot load "nowhere:render"'),
    "domain": ("default_domain = 5", '"default_domain" must be a string'),
}
# fmt: on


@pytest.mark.parametrize(("text", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_stops_start_up_with_the_file_the_key_and_the_fix(echo, text, message):
    write(text)
    with pytest.raises(ConfigError) as caught:
        protect(echo)
    assert str(caught.value).startswith(f"wsgisec.toml: {message}")


def test_a_single_backslash_that_breaks_the_file_is_explained(echo):
    write(RULE + 'deny = "user:CORP\\alice"')
    with pytest.raises(ConfigError, match=r"line 3.*write a backslash twice"):
        protect(echo)


@pytest.mark.parametrize(
    ("name", "cause"), [("nothing.toml", '"wsgisec init" writes one'), (".", "cannot be read")]
)
def test_a_file_that_is_not_there_stops_start_up(echo, name, cause):
    with pytest.raises(ConfigError, match=cause):
        protect(echo, name)


def test_any_string_can_come_from_the_environment(echo, monkeypatch):
    monkeypatch.setenv("BLOCKED", "user:bob")
    monkeypatch.setenv("DOMAIN", "CORP")
    write('default_domain = { env = "DOMAIN" }\n' + SITE + RULE + 'deny = ["user:cy", { env = "BLOCKED" }]')
    app = protect(echo)
    assert [call(app, "/admin", user=user).outcome for user in ("CORP\\bob", "ann")] == [FORBIDDEN, 200]


def test_included_files_add_rules_once_each_and_start_paths_at_their_own_folder(echo, request):
    write('include = ["more/a.toml", "more/b.toml"]\n' + SITE, "site/wsgisec.toml")
    write('include = ["b.toml", "../wsgisec.toml"]', "site/more/a.toml")
    write(RULE + 'policies = "included_policy:not_bob"\n[roles.A]', "site/more/b.toml")
    source = "from wsgisec import DENY\nnot_bob = lambda c: DENY if c.principal.name == 'bob' else None"
    write(source, "site/more/included_policy.py")
    request.addfinalizer(lambda: sys.modules.pop("included_policy", None))
    search_path = list(sys.path)
    app = protect(echo, "site/wsgisec.toml")
    assert [call(app, "/admin", user=user).outcome for user in ("bob", "ann")] == [FORBIDDEN, 200]
    assert sys.path == search_path


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RULE, r'more.toml: rule 1 \("/admin"\): the rule says nothing'),
        (SCHEME, 'more.toml: unknown key "scheme"'),
        ("[roles.A]", r"more.toml: \[roles.A\]: this is declared in another file too"),
    ],
)
def test_a_mistake_in_an_included_file_names_that_file(echo, text, message):
    write('include = "more.toml"\n[roles.A]')
    write(text, "more.toml")
    with pytest.raises(ConfigError, match=message):
        protect(echo)


def test_a_files_path_starts_at_the_configuration_and_survives_a_change_of_folder(
    echo, development, monkeypatch
):
    write(SITE + '[impostor]\nfile = "who.json"', "site/wsgisec.toml")
    app = protect(echo, "site/wsgisec.toml")
    write('{"ann": ["Admin"]}', "site/who.json")
    monkeypatch.chdir("site")
    assert call(app, user="ann").json["roles"] == ["Admin"]

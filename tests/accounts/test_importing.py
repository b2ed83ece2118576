import pytest
from passlib.hash import apr_md5_crypt, argon2

from tests.support.docs import block
from tests.support.site import PASSWORD
from wsgisec import ConfigError
from wsgisec.accounts import User
from wsgisec.accounts.importing import import_users

MD5 = apr_md5_crypt.hash(PASSWORD)
ARGON2 = argon2.using(memory_cost=8, rounds=1, parallelism=1).hash(PASSWORD)
CSV = f'name,password_hash,roles,verified\nJosé,"{ARGON2}","HR, User",true\nbob,{MD5},,false\n'
EXPECTED = [User("bob", MD5, verified=False), User("José", ARGON2, frozenset({"HR", "User"}))]
SEMICOLONS = f"name;password_hash;roles;verified\nJosé;{ARGON2};HR, User;true\nbob;{MD5};;false\n"

SPELLINGS = {
    "plain": CSV.encode(),
    "Excel's UTF-8": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Western": SEMICOLONS.encode("cp1252"),
    "Excel's Unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "a note of the separator": f"sep=;\n{SEMICOLONS}".encode(),
    "empty rows and columns": f"\n,,,\n{CSV}\n".replace("\n", ",,\n").encode(),
    "other headings": CSV.replace("name,password_hash", "User Name, Password").encode(),
    "PostgreSQL's booleans": CSV.replace(",true", ",t").replace(",false", ",f").encode(),
}
GOOD = f"name,password_hash,verified\nalice,{MD5},yes\n\n"
MISTAKES = {
    "plain text": ("users.csv", f"{GOOD}bob,hunter2,yes", "line 4: the password of 'bob' is not a hash"),
    "twice": ("users.csv", f"{GOOD}ALICE,,yes", "line 4: 'ALICE' is listed twice, first on line 2"),
    "exists": ("users.csv", f"{GOOD}Taken,,yes", "line 4: the user 'Taken' exists already"),
    "no name": ("users.csv", f"{GOOD},{MD5},yes", "line 4: a user name has"),
    "bare commas": ("users.csv", f"{GOOD}bob,{ARGON2},yes", "line 4: there are more cells than columns"),
    "short row": ("users.csv", f"{GOOD}bob,", "line 4: there are fewer cells"),
    "open quote": ("users.csv", f'{GOOD}bob,,"yes\ncarol,hunter2,yes\n', "line 4: broken CSV"),
    "maybe": ("users.csv", f"{GOOD}bob,,maybe", 'line 4: "verified" must be true or false'),
    "verified left empty": ("users.csv", f"{GOOD}bob,,", 'line 4: "verified" must be true or false'),
    "bad email": ("users.csv", "name,email\nbob,bob", "line 2: 'bob' is not an email address"),
    "stray column": ("users.csv", "name,role\nbob,HR", 'line 1: unknown column "role"; did you mean "roles"'),
    "column twice": ("users.csv", "name,user\nbob,bob", 'line 1: the column "name" is there twice'),
    "no header": ("users.csv", "bob,hunter2", "line 1: the first row must name the columns"),
    "only a header": ("users.csv", "name\n", "there are no users"),
    "htpasswd -p": ("htpasswd", f"alice:{MD5}\n# note\nbob:hunter2", "line 3: the password of 'bob'"),
    "no colon": ("htpasswd", f"alice:{MD5}\nhunter2", "line 2: expected NAME:HASH"),
}


@pytest.fixture
def imported(site, tmp_path):
    def run(name, data):
        (tmp_path / name).write_bytes(data)
        count = import_users(site.accounts.users, tmp_path / name)
        users = [account.user for account in site.accounts.users.all()]
        assert count == len(users)
        return users

    return run


def test_a_csv_file_is_read_however_it_was_saved(site, imported):
    for spelling, data in SPELLINGS.items():
        assert imported("USERS.CSV", data) == EXPECTED, spelling
        for user in EXPECTED:
            site.accounts.users.remove(user.name)


def test_an_htpasswd_user_signs_in_with_the_same_password(site, imported):
    data = f"# staff\r\nJosé:{MD5}:a comment\r\n\r\n".encode()
    assert imported(".htpasswd", data) == [User("José", MD5)]
    assert site.signed_in("josé").get().json["name"] == "José"


def test_djangos_mark_for_no_password_is_understood(imported):
    assert imported("users.csv", b"username,password\nbob,!" + b"aB3d" * 10) == [User("bob")]


def test_the_manuals_file_imports(site, imported):
    users = imported("users.csv", block("docs/account-store.md", "csv", "name,").encode())
    assert [user.name for user in users] == ["alice", "nightly-report"]
    assert site.signed_in("alice").get().json["roles"] == ["Manager", "User"]


def test_a_mistake_names_its_line_and_imports_nobody(site, imported):
    site.add("taken")
    for mistake, (name, text, message) in MISTAKES.items():
        with pytest.raises(ConfigError) as error:
            imported(name, text.encode())
        assert f"{name}: {message}" in str(error.value), mistake
        assert "hunter2" not in str(error.value)
        assert [account.key for account in site.accounts.users.all()] == ["taken"]

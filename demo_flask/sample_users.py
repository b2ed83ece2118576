"""Add the sample users that are missing, and print their logins."""

from pathlib import Path

import wsgisec

PASSWORD = "intranet-demo"
ROLES = {"alice": "Administrator", "carol": "Manager", "bob": "Employee"}

if __name__ == "__main__":
    users = wsgisec.open_accounts(Path(__file__).with_name("wsgisec.toml")).users
    print("Sign in as:")
    for name, role in ROLES.items():
        if users.get(name) is None:
            users.add(name, PASSWORD, roles=[role])
        print(f"  {name:<6} password {PASSWORD}   ({role})")
    print("Edit demo_flask/Impostors.xml to see the site with other roles.")

"""Serve the bank on loopback. Each start makes a new password, so that none is kept anywhere."""

import secrets
from contextlib import closing
from pathlib import Path

import click
import waitress
from paste.deploy import loadapp

import wsgisec
from demo_pyramid import sample

HERE = Path(__file__).parent


def prepare(folder, password):
    app = loadapp("config:development.ini", relative_to=str(folder))
    sample.open_branches()
    accounts = wsgisec.open_accounts(folder / "wsgisec.toml")
    with closing(accounts.store):
        sample.add_people(accounts, password)
    return app


@click.command(help=__doc__)
@click.option("--port", default=8001, show_default=True)
def main(port):
    password = secrets.token_hex(6)
    app = prepare(HERE, password)
    try:
        server = waitress.create_server(app, host="127.0.0.1", port=port)
    except OSError as error:
        raise click.ClickException(f"cannot listen on port {port}: {error.strerror}; use --port") from None
    click.echo(f"The bank is at http://127.0.0.1:{server.effective_port}/")
    click.echo(f"Sign in with the password {password} as one of:")
    for name, person in sample.PEOPLE.items():
        click.echo(f"  {name:6} {person.about}")
    server.run()


if __name__ == "__main__":
    main()

"""The ``wsgisec`` command."""

from __future__ import annotations

import click

from wsgisec.cli.explain import explain
from wsgisec.cli.options import Commands


@click.group(cls=Commands)
@click.version_option(package_name="wsgisec")
@click.option("--config", metavar="FILE", help="The configuration, for any of the commands.")
@click.pass_context
def main(context: click.Context, config: str | None) -> None:
    """A security pipeline for any WSGI application."""
    context.obj = config


for command in (explain,):
    main.add_command(command)

"""``wsgisec init``: a configuration to start from."""

from __future__ import annotations

from importlib.resources import files

import click

from wsgisec.cli.options import DEFAULT_CONFIG, Failure, config_option


@click.command()
@config_option
def init(config: str) -> None:
    """Write a commented configuration to start from. An existing file is never touched."""
    starter = files("wsgisec.cli").joinpath("starter.toml").read_bytes()
    try:
        with open(config, "xb") as file:
            file.write(starter)
    except FileExistsError:
        raise Failure(f"{config} exists already; move it away, or name another file with --config") from None
    except OSError as error:
        raise Failure(f"cannot write {config}: {error.strerror}") from None
    option = "" if config == DEFAULT_CONFIG else f" --config {config}"
    click.echo(f"Wrote {config}. Try it:")
    click.echo(f"  wsgisec explain{option} --user alice GET /admin")
    click.echo(f"  wsgisec serve{option} --user alice MODULE:APP")

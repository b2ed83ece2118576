"""The PasteDeploy filter: ``use = egg:wsgisec``, and optionally ``config = wsgisec.toml``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from wsgiref.types import WSGIApplication

from wsgisec.config.stack import protect
from wsgisec.config.tables import checked_table
from wsgisec.errors import located
from wsgisec.pipeline.pipeline import Pipeline


def filter_app(app: WSGIApplication, global_config: Mapping[str, str], **settings: str) -> Pipeline:
    with located(f"{global_config.get('__file__', 'PasteDeploy')}: the wsgisec filter"):
        checked_table(settings, ["config"])
    return protect(app, Path(global_config.get("here", "."), settings.get("config", "wsgisec.toml")))

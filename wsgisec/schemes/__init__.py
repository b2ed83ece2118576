"""The kinds of credential. Give them to ``Authenticate`` in the order in which they are to be tried."""

from wsgisec.schemes.basic import Basic
from wsgisec.schemes.remote_user import RemoteUser

__all__ = ["Basic", "RemoteUser"]

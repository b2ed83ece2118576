"""Sending links by mail."""

from __future__ import annotations

import smtplib
import ssl
from dataclasses import KW_ONLY, dataclass, field
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from typing import Literal

from wsgisec.accounts.user import User
from wsgisec.errors import ConfigError

_TIMEOUT_SECONDS = 15
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_TEXTS = {
    "verify": ("Confirm your account", "To confirm your account, open this link within a day:"),
    "reset": ("Reset your password", "To choose a new password, open this link within an hour:"),
}


@dataclass(frozen=True)
class Smtp:
    """A ``send`` function. The server's certificate is verified."""

    host: str
    sender: str
    _: KW_ONLY
    port: int | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.security not in _PORTS:
            raise ConfigError('"security" must be "starttls", "tls" or "none"')
        if "@" not in parseaddr(self.sender)[1] or not self.sender.isprintable():
            raise ConfigError('"sender" must be an email address, such as "Shop <no-reply@example.com>"')
        if (self.username is None) != (self.password is None):
            raise ConfigError('"username" and "password" go together; give both or neither')

    def __call__(self, user: User, purpose: str, link: str) -> None:
        if not user.email:
            raise ValueError("the user has no email address")
        subject, text = _TEXTS[purpose]
        message = EmailMessage()
        message["From"], message["To"], message["Subject"] = self.sender, user.email, subject
        domain = parseaddr(self.sender)[1].rpartition("@")[2]
        message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain=domain)
        message.set_content(
            f"Hello {user.name},\n\n{text}\n\n{link}\n\nIf you did not ask for this, ignore it.\n"
        )
        with self._connect() as server:
            if self.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if self.username:
                server.login(self.username, self.password or "")
            server.send_message(message)

    def _connect(self) -> smtplib.SMTP:
        port = self.port or _PORTS[self.security]
        if self.security == "tls":
            return smtplib.SMTP_SSL(
                self.host, port, timeout=_TIMEOUT_SECONDS, context=ssl.create_default_context()
            )
        return smtplib.SMTP(self.host, port, timeout=_TIMEOUT_SECONDS)

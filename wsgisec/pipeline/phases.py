"""The moments at which a layer or a subscriber gets its turn."""

from __future__ import annotations

import enum
from wsgiref.types import WSGIApplication

from wsgisec.references import name_of


class Phase(enum.Enum):
    """In the order in which they run. Each value is the name of a ``Layer``'s method."""

    BEGIN_REQUEST = "begin_request"
    AUTHENTICATE_REQUEST = "authenticate_request"
    POST_AUTHENTICATE_REQUEST = "post_authenticate_request"
    AUTHORIZE_REQUEST = "authorize_request"
    POST_AUTHORIZE_REQUEST = "post_authorize_request"
    END_REQUEST = "end_request"


class Event(enum.Enum):
    """Each fires only if its step ran."""

    #: The credentials proved who is calling.
    AUTHENTICATED = "authenticated"
    #: A code was accepted, or the caller's verified factor got them through the gate.
    SECOND_FACTOR_VERIFIED = "second_factor_verified"
    #: The rules are about to vote.
    ACTIVITY_AUTHORIZING = "activity_authorizing"
    #: The rules admitted the request.
    ACTIVITY_AUTHORIZED = "activity_authorized"
    #: So did every other layer of that phase.
    AUTHORIZED = "authorized"
    #: The request is refused, for ``context.refusal``.
    REFUSED = "refused"


class Answered(Exception):
    """Carries an event subscriber's answer out of the layer that fired the event."""

    def __init__(self, application: WSGIApplication) -> None:
        self.application = application


def as_answer(returned: object, step: object) -> WSGIApplication:
    if not callable(returned):  # False reads like a refusal, and must not pass for "go on"
        raise TypeError(
            f"{name_of(step)} returned a {type(returned).__name__}; "
            "return None to go on or a WSGI application to answer, or raise Refused"
        )
    return returned

"""Two pipelines with foreign middleware in between. Only the principal carries over."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import quote

if TYPE_CHECKING:
    from wsgisec.pipeline.context import Context


def follow(context: Context, earlier: Context) -> None:
    """Another pipeline has had this environ: one further out, or one that was tried before us."""
    if not earlier.finished:
        _carry_over(context, earlier)
        return
    if (context.server_user or "") == earlier.principal.identity.remote_user:  # its word, not the server's
        context.server_user = earlier.server_user
    if earlier.outer:
        follow(context, earlier.outer)


def _carry_over(context: Context, outer: Context) -> None:
    context.outer, context.server_user = outer, outer.server_user
    principal = outer.principal
    if principal.is_authenticated:
        context.proven = outer.real_principal
        # A ceiling is judged too, so our role includes and default domain must reach it as well.
        if principal.owner:  # freeze narrows it again
            principal = replace(principal, roles=principal.owner.roles, owner=None)
        if principal.identity.actor:
            context.principal = principal.identity.actor
            principal = replace(principal, identity=replace(principal.identity, actor=context.principal))
        context.principal = principal
    context.decided_by = repr(outer.pipeline.decider) if outer.decision else outer.decided_by


def mount_in(context: Context, outer: Context) -> str:
    """What middleware in between has taken off the front of the path."""
    theirs, ours = outer.operation.path.rstrip("/"), context.operation.path.rstrip("/")
    return quote(theirs.removesuffix(ours)) if theirs.endswith(ours) else ""

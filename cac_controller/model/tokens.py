"""Writes a dry run's token as text that survives a command line and a form, and reads it back."""

import base64

from cac_controller.model.errors import InvalidInput


def token_text(token: bytes) -> str:
    return base64.urlsafe_b64encode(token).decode().rstrip("=")


def token_bytes(text: str) -> bytes:
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
    except (ValueError, TypeError):
        raise InvalidInput("is not one that a dry run gave", "preview_token") from None

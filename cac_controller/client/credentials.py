"""A client's token and TLS files, in the form that gRPC takes."""

from pathlib import Path

import grpc

from cac_controller.model.errors import InvalidInput

Metadata = tuple[tuple[str, str], ...]


def bearer(token: str | None) -> Metadata:
    """Return the gRPC metadata that carries a token, or none without a token."""
    if token and not (token.isascii() and token.strip().isprintable()):
        raise InvalidInput("holds characters that no token has", "token")
    return (("authorization", f"Bearer {token.strip()}"),) if token else ()


def credentials_of(
    tls: bool, ca: Path | str | None, cert: Path | str | None, key: Path | str | None
) -> grpc.ChannelCredentials | None:
    """Return the TLS credentials that the options ask for, or None for plain text."""
    if bool(cert) != bool(key):
        raise InvalidInput("a client certificate needs both cert and key")
    if tls or ca or cert:
        return grpc.ssl_channel_credentials(_read_file(ca), _read_file(key), _read_file(cert))
    return None


def _read_file(path: Path | str | None) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}", str(path)) from None

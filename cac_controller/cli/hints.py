"""Adds to an error what its user most likely meant, or forgot."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING

from cac_controller.model.checks import did_you_mean
from cac_controller.model.errors import CacError, NotFound, Unavailable, shown

if TYPE_CHECKING:
    from cac_controller.client import Client

MOST_CALLS_SEARCHED = 20_000
PROBE_SECONDS = 2


def _with_hint(error: CacError, hint: str) -> CacError:
    return type(error)(error.cause + hint, error.field, error.subjects)


@contextmanager
def for_connection(address: str, *, uses_tls: bool) -> Iterator[None]:
    """Add advice about TLS to a failure to connect."""
    try:
        yield
    except Unavailable as error:
        if not uses_tls and _speaks_tls(address):
            cause = f"the service at {address} expects TLS; pass --tls, or --ca with its authority"
            raise Unavailable(cause) from None
        if uses_tls and "WRONG_VERSION_NUMBER" in error.cause:
            cause = f"the service at {address} does not speak TLS; leave out --tls, --ca and --cert"
            raise Unavailable(cause) from None
        if uses_tls and "CERTIFICATE_VERIFY_FAILED" in error.cause:
            raise _with_hint(error, "; pass --ca with the authority that signed it") from None
        raise


def _speaks_tls(address: str) -> bool:
    """Whether the service answers a TLS handshake with a certificate or an alert."""
    import socket
    import ssl

    host, _, port = address.rpartition(":")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # which trusts no one
    context.check_hostname = False
    context.set_alpn_protocols(["h2"])
    try:
        with socket.create_connection((host.strip("[]"), int(port)), PROBE_SECONDS) as plain:
            context.wrap_socket(plain).close()
    except ssl.SSLError as error:
        return isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in str(error)
    except (OSError, ValueError, OverflowError):
        pass
    return False


@contextmanager
def for_network(client: "Client") -> Iterator[None]:
    """Suggest a network's name when the one that was given is not found."""
    try:
        yield
    except NotFound as error:
        hint = ""
        if error.field == "network":
            with suppress(CacError):
                name = error.cause.removeprefix("there is no network ")[1:-1]
                hint = did_you_mean(name, client.list_networks())
        raise _with_hint(error, hint) from None


@contextmanager
def for_call(client: "Client", network: str, id: str, tenant: str) -> Iterator[None]:
    """Suggest another id or tenant when a call is not found, among those the caller may list."""
    try:
        yield
    except NotFound as error:
        if error.field != "id":
            raise
        keys = []
        with suppress(CacError):
            keys = [r.key for r in islice(client.list_calls(network), MOST_CALLS_SEARCHED)]
        raise _with_hint(error, _call_hint(id, tenant, keys)) from None


def _call_hint(id: str, tenant: str, keys: list[tuple[str, str]]) -> str:
    """Return the end of the message for a missing call, given the (tenant, id) of the others."""
    if owners := [owner for owner, other in keys if other == id]:
        if not owners[0]:
            return " of that tenant; there is one without a tenant, so leave out --tenant"
        return f"; the tenant {shown(owners[0])} has one, so pass --tenant"
    if close := did_you_mean(id, [other for owner, other in keys if owner == tenant]):
        return close
    if close := did_you_mean(id, [other for _, other in keys]):
        return f"{close} It may need another --tenant"
    return "" if tenant else "; if it is a tenant's, pass --tenant"

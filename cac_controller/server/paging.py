"""Page sizes and opaque page tokens, after AIP-158."""

import base64
import copy
import zlib
from typing import Any

import msgspec

from cac_controller.model.errors import InvalidInput

DEFAULT_SIZE = 100
LARGEST_SIZE = 10_000


class Page:
    """The size and position of the page that a list request asks for.

    A token holds where to go on, the first page's revision, and a checksum of the filters.
    """

    def __init__(self, request: Any, largest: int = LARGEST_SIZE) -> None:
        if request.page_size < 0:
            raise InvalidInput("must not be negative", "page_size")
        self.size: int = min(request.page_size or DEFAULT_SIZE, largest)
        filters = copy.copy(request)
        filters.page_size, filters.page_token = 0, ""
        self._checksum = zlib.crc32(
            type(request).__name__.encode() + filters.SerializeToString(deterministic=True)
        )
        self.number, self.name, self.revision = 0, "", 0
        if request.page_token:
            try:
                content = base64.urlsafe_b64decode(request.page_token)
                checksum, self.number, self.name, self.revision = msgspec.msgpack.decode(
                    content, type=tuple[int, int, str, int]
                )
            except (ValueError, msgspec.DecodeError):
                checksum = None
            if checksum != self._checksum or not (
                0 <= self.number < 2**62 and 0 <= self.revision < 2**62
            ):
                raise InvalidInput("does not come from a request with these filters", "page_token")

    def token(self, after: int | str | None, revision: int = 0) -> str:
        """Return the token for the page that follows the item `after`, or "" if that is None."""
        if after is None:
            return ""
        number, name = (0, after) if isinstance(after, str) else (after, "")
        content = msgspec.msgpack.encode((self._checksum, number, name, self.revision or revision))
        return base64.urlsafe_b64encode(content).decode()

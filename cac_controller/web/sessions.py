"""Who is signed in. A browser holds only a random key; the token stays in this process."""

import secrets
import time
from collections.abc import Callable

SESSION_SECONDS = 12 * 3600
SESSIONS_PER_TOKEN = 100


class Sessions:
    """Maps session keys to tokens, until they expire. Only the event loop may use it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._open: dict[str, tuple[str, float]] = {}

    def begin(self, token: str) -> str:
        """Open a session and return its key. A token with too many loses its oldest."""
        now = self._clock()
        self._open = {key: each for key, each in self._open.items() if each[1] > now}
        same = [key for key, (other, _) in self._open.items() if other == token]
        if len(same) >= SESSIONS_PER_TOKEN:
            self.end(same[0])
        self._open[key := secrets.token_urlsafe(32)] = token, now + SESSION_SECONDS
        return key

    def token_of(self, key: str) -> str:
        """Return a session's token, or "" if the key is unknown or has expired."""
        token, end = self._open.get(key, ("", 0.0))
        return token if end > self._clock() else ""

    def end(self, key: str) -> None:
        self._open.pop(key, None)

"""Toss a real trial's coins from a secret key, so that they can be repeated and not foreseen."""

import codecs
import hmac
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from simtrial.errors import InputError

SHORTEST_KEY = 32
FEWEST_DISTINCT = 8
_CURE = (
    'Make one before the first patient with python -c "import secrets; print(secrets.token_hex(32))" '
    "> trial.key, and keep it from all who enroll patients."
)


@dataclass(frozen=True)
class SecretKey:
    secret: bytes = field(repr=False)

    @classmethod
    def read(cls, source: str | Path | bytes) -> Self:
        """Take a key's file, or its contents. An editor's encoding and line ends do not change the key."""
        try:
            secret = source if isinstance(source, bytes) else Path(source).expanduser().read_bytes()
        except OSError as error:
            # The name is not shown, in case it is the key itself.
            raise InputError(f"the key's file cannot be opened ({error.strerror}). {_CURE}") from None
        if secret.startswith(codecs.BOM_UTF16_LE):
            secret = secret.decode("utf-16", errors="replace").encode()
        if (text := secret.removeprefix(codecs.BOM_UTF8)).isascii():
            secret = text.strip()
        if len(secret) < SHORTEST_KEY or len(set(secret)) < FEWEST_DISTINCT:
            raise InputError(
                f"the key could be guessed: it needs at least {SHORTEST_KEY} random characters. {_CURE}"
            )
        return cls(secret)

    def coin(self, purpose: str, patient: str) -> float:
        """Return a uniform number from 0 up to 1: the first 53 bits of an HMAC-SHA256."""
        digest = hmac.digest(self.secret, f"{purpose}:{patient}".encode(), "sha256")
        return (int.from_bytes(digest[:8]) >> 11) / 2**53

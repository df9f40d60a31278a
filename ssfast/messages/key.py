"""The secret that marks and reads files, and its file."""

import hashlib
import hmac
import re
import secrets
from typing import Any

from ..media.kinds import BadFileError, FilePath
from ..media.output import written_whole
from ..media.tables.text import decode_text

SECRET_BYTES = 32
PLAIN, ROBUST = 1, 2  # the version in a key's file, which is also the format of its marks
_KEY_TEXT = re.compile(r"ssfast-key\s+v(\d+)\b(.*)", re.DOTALL | re.IGNORECASE | re.ASCII)


def _checksum(secret: bytes, *, robust: bool) -> bytes:
    return hashlib.sha256(secret + b"robust" if robust else secret).digest()[:4]


class Key:
    """256 secret bits, which mark and read files.

    Parameters
    ----------
    secret : bytes
        32 random bytes. `Key.generate()` draws them.
    robust : bool
        Make marks that survive cropping, scaling, turning and trimming, and hold up to 32 bytes.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.Key(bytes(32)) == ssfast.Key(bytes(32))
    True
    """

    __slots__ = ("_robust", "_secret")

    def __init__(self, secret: bytes, *, robust: bool = False) -> None:
        if not isinstance(secret, bytes) or len(secret) != SECRET_BYTES:
            raise ValueError(f"a key's secret is {SECRET_BYTES} bytes; use Key.generate()")
        if robust not in (True, False):
            raise ValueError(f"robust must be True or False, not {robust!r}")
        self._secret = secret
        self._robust = bool(robust)

    @property
    def robust(self) -> bool:
        """Whether this key's marks are of format 2, which survives edits."""
        return self._robust

    def __getstate__(self) -> tuple[None, dict[str, object]]:
        return None, {"_secret": self._secret, "_robust": self._robust}

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Restore a pickled key, whose state is Python's own form for slots.

        Version 0.1 had no robust keys.
        """
        Key.__init__(self, state[1]["_secret"], robust=state[1].get("_robust", False))

    @classmethod
    def generate(cls, *, robust: bool = False) -> "Key":
        """Draw a new key from the system's source of randomness.

        Parameters
        ----------
        robust : bool
            Make marks that survive cropping, scaling, turning and trimming, and hold up to
            32 bytes.

        Returns
        -------
        Key
            Keep it: a lost key cannot be recovered.

        Raises
        ------
        ValueError
            If `robust` is not a bool.

        Examples
        --------
        >>> ssfast.Key.generate() == ssfast.Key.generate()
        False
        """
        return cls(secrets.token_bytes(SECRET_BYTES), robust=robust)

    def save(self, path: FilePath) -> None:
        """Write the key to a file that only its owner can read.

        Parameters
        ----------
        path : path
            A name that is not taken.

        Raises
        ------
        OSError
            If it cannot be written. FileExistsError if it exists: nothing is ever replaced.

        Examples
        --------
        >>> key = ssfast.Key.generate()
        >>> key.save("my.key")
        >>> ssfast.Key.load("my.key") == key
        True
        """
        digits = self._secret.hex() + fingerprint(self)
        version = ROBUST if self.robust else PLAIN
        with written_whole(path, secret=True, replace=False) as temporary:
            temporary.write_bytes(f"ssfast-key v{version}\n{digits}\n".encode())

    @classmethod
    def load(cls, path: FilePath) -> "Key":
        """Read a key's file.

        Parameters
        ----------
        path : path
            A file from `Key.save` or `ssfast keygen`.

        Returns
        -------
        Key
            The key that was saved.

        Raises
        ------
        ValueError
            If an argument, or the content of a file, is unusable.
        OSError
            If a file cannot be opened or written.

        Examples
        --------
        >>> key = ssfast.Key.generate()
        >>> key.save("my.key")
        >>> ssfast.Key.load("my.key") == key
        True
        """
        with open(path, "rb") as file:
            try:
                return cls.from_text(file.read(8192))
            except ValueError as error:
                raise BadFileError(path, str(error)) from None

    @classmethod
    def from_text(cls, text: str | bytes) -> "Key":
        """Read a key from the content of its file, as a secret store might hold it.

        Parameters
        ----------
        text : str or bytes
            Line breaks may have become spaces.

        Returns
        -------
        Key
            The key that was saved.

        Raises
        ------
        ValueError
            If it is not a key, or is damaged. The message shows none of the text.

        Examples
        --------
        >>> key = ssfast.Key.generate()
        >>> key.save("my.key")
        >>> from pathlib import Path
        >>> ssfast.Key.from_text(Path("my.key").read_text()) == key
        True
        """
        if not isinstance(text, str | bytes):
            raise ValueError(f"a key's text is str or bytes, not {type(text).__name__}")
        lines = (
            (decode_text(text) if isinstance(text, bytes) else text)
            .replace("\xa0", " ")
            .splitlines()
        )
        kept = " ".join(line for line in lines if not line.lstrip("\ufeff \t").startswith("#"))
        parts = _KEY_TEXT.fullmatch(kept.strip("\ufeff\u200b\x1a \t"))
        if parts is None:
            raise ValueError("not an ssfast key; `ssfast keygen` makes one")
        if int(parts[1]) not in (PLAIN, ROBUST):
            raise ValueError(f"a version {parts[1]} key needs a newer ssfast")
        try:
            data = bytes.fromhex("".join(parts[2].split()))
        except ValueError:
            data = b""
        secret, checksum = data[:SECRET_BYTES], data[SECRET_BYTES:]
        robust = int(parts[1]) == ROBUST
        if checksum == _checksum(secret, robust=not robust):
            named = "a newer" if robust else "an older"
            raise ValueError(f"the key is damaged: it names {named} version than its digits have")
        if checksum != _checksum(secret, robust=robust):
            raise ValueError("the key is damaged: its digits do not match their checksum")
        return cls(secret, robust=robust)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Key)
            and self.robust == other.robust
            and hmac.compare_digest(self._secret, other._secret)
        )

    def __hash__(self) -> int:
        return hash(fingerprint(self))

    def __repr__(self) -> str:
        return f"<ssfast.Key {fingerprint(self)}{' robust' if self.robust else ''}>"


def fingerprint(key: Key) -> str:
    """Return a text that tells keys apart, and gives nothing of the secret away."""
    return _checksum(key._secret, robust=key.robust).hex()


def require_key(key: object) -> None:
    if not isinstance(key, Key):
        raise ValueError(f"key must be a Key, such as Key.load(path), not {type(key).__name__}")


def derive(key: Key, label: str, size: int, data: bytes = b"") -> bytes:
    """Derive `size` bytes of SHAKE-256, which depend on the key, the label and the data."""
    prefix = b"ssfast-v1 " + label.encode() + b"\0"
    return hashlib.shake_256(prefix + key._secret + data).digest(size)

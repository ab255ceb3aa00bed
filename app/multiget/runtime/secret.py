"""A token or password that callers must give."""

import hashlib
import hmac
from pathlib import Path
from typing import Self

from pydantic import SecretStr

from multiget.errors import MultigetError
from multiget.runtime import logs
from multiget.runtime.errors import StartupError
from multiget.textfile import decode


class Secret:
    """Only digests are compared, so the time that a comparison takes does not reveal even the secret's length."""

    noun = "password"

    def __init__(self, secret: str, file: Path | None = None) -> None:
        self._digest, self._file = _digest(secret.encode()), file
        self._last_error: str | None = None

    @classmethod
    def load(cls, value: SecretStr | None, file: Path | None, variable: str) -> Self | None:
        """The secret in `file`, or else the `value` of `variable`. An empty one is an error, and never means "none"."""
        if file is not None:
            return cls(cls._read(file), file if file.is_file() else None)  # A pipe can be read only once.
        return None if value is None else cls(cls._checked(value.get_secret_value().strip(), variable))

    def matches(self, offered: bytes) -> bool:
        return hmac.compare_digest(_digest(offered), self._digest)

    def reload(self) -> None:
        """Take up a rotated file. While the file is missing or unusable, the last good secret stays in force."""
        if self._file is None:
            return
        try:
            digest = _digest(self._read(self._file).encode())
        except StartupError as error:
            if error.detail != self._last_error:
                logs.warning(f"keeping the previous {self.noun}", reason=error.detail)
            self._last_error = error.detail
            return
        if digest != self._digest:
            logs.info(f"the {self.noun} has changed", file=str(self._file))
        self._digest, self._last_error = digest, None

    @classmethod
    def _read(cls, file: Path) -> str:
        source = f"the {cls.noun} file {file}"
        try:
            text = decode(file.read_bytes())
        except OSError as error:
            raise StartupError(f"cannot read {source}: {error.strerror}") from None
        except MultigetError:
            raise StartupError(f"{source} is not text; save it as UTF-8") from None
        return cls._checked(text.strip(), source)

    @classmethod
    def _checked(cls, secret: str, source: str) -> str:
        if not secret or "\n" in secret:
            problem = "has several lines" if secret else "is empty"
            raise StartupError(f"{source} {problem}; it should hold the {cls.noun} alone, on one line")
        return secret


def _digest(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()

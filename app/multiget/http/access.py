"""The optional bearer token."""

import re

from multiget.errors import UnauthorizedError
from multiget.runtime.errors import StartupError
from multiget.runtime.problems import Headers
from multiget.runtime.secret import Secret
from multiget.settings import Settings


class Token(Secret):
    noun = "token"

    @classmethod
    def configured(cls, settings: Settings) -> "Token | None":
        return cls.load(settings.token, settings.token_file, "MULTIGET_TOKEN")

    @classmethod
    def _checked(cls, secret: str, source: str) -> str:
        if not re.fullmatch(r"[!-~]+", secret):
            raise StartupError(f"{source} must hold one word of printable ASCII; `openssl rand -hex 32` makes one")
        return secret

    def admits(self, headers: Headers) -> bool:
        for name, value in headers:
            if name == b"authorization":
                scheme, _, offered = value.partition(b" ")
                return self.matches(offered.strip()) and scheme.lower() == b"bearer"
        return False

    def require(self, headers: Headers) -> None:
        if not self.admits(headers):
            raise UnauthorizedError("send this service's token in the header `Authorization: Bearer TOKEN`")

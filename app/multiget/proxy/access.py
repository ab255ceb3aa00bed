"""Who may call the endpoint: its certificate, and the refusal to be open by mistake."""

import ipaddress
import socket
import ssl
from pathlib import Path

from multiget.proxy.settings import ProxySettings
from multiget.runtime import logs
from multiget.runtime.errors import StartupError


def refuse_if_open(listener: socket.socket, settings: ProxySettings) -> None:
    """For an endpoint with no password. It checks the bound address, since a host name can stand for any."""
    if not (settings.allow_no_password or ipaddress.ip_address(listener.getsockname()[0]).is_loopback):
        raise StartupError(
            f"on {settings.host}, other machines could read the store with no password: "
            "give --password-file or MULTIGET_PROXY_PASSWORD, or else --allow-no-password"
        )


class Certificate:
    """The endpoint's certificate and key. `context` is for new connections; open ones keep the one they began with."""

    def __init__(self, cert_file: Path, key_file: Path | None) -> None:
        self._cert_file, self._key_file = cert_file, key_file
        self._versions = self._stat()
        self.context = self._load()

    def reload(self) -> None:
        """Take up renewed files. They are seldom replaced at one instant, so the old pair stays until they match."""
        if (versions := self._stat()) == self._versions:
            return
        self._versions = versions
        try:
            self.context = self._load()
        except StartupError as error:
            logs.warning("keeping the previous certificate", reason=error.detail)
        else:
            logs.info("the certificate has changed", file=str(self._cert_file))

    def _stat(self) -> list[tuple[int, ...]] | None:
        """This follows symbolic links, by which Kubernetes replaces a mounted secret."""
        try:
            files = [file.stat() for file in (self._cert_file, self._key_file) if file and file.is_file()]
        except OSError:
            return None
        return [(file.st_ino, file.st_size, file.st_ctime_ns) for file in files]

    def _load(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            # With no passphrase given, OpenSSL would stop to ask for one.
            context.load_cert_chain(self._cert_file, self._key_file, password="")
        except ssl.SSLError:
            raise StartupError(
                "--tls-cert-file and --tls-key-file should be a certificate and its key, in PEM, with no passphrase"
            ) from None
        except OSError as error:
            raise StartupError(f"cannot read --tls-cert-file or --tls-key-file: {error.strerror}") from None
        return context

"""Where the brokers are and how to log in to them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.options import option

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?", re.ASCII)


@dataclass(frozen=True)
class Connection:
    brokers: str = option("127.0.0.1:9092", "HOST:PORT of one or more brokers, with commas between")
    tls: bool = option(False, "use TLS; any other tls setting implies it")
    tls_ca: str | None = option(None, "PEM file of authorities to trust, in place of the system's")
    tls_cert: str | None = option(None, "PEM file with this client's certificate")
    tls_key: str | None = option(None, "PEM file with that certificate's key")
    sasl_mechanism: str | None = option(
        None, "log in by SASL", choices=("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
    )
    sasl_username: str | None = option(None, "the SASL user")
    sasl_password: str | None = option(None, "the SASL password", secret=True)
    sasl_password_file: str | None = option(
        None, "file with the SASL password, or else set STREAM_SFM_SASL_PASSWORD"
    )
    request_seconds: float = option(15, "how long a broker may take to answer", between=(1, 300))
    max_request_bytes: int = option(
        32 << 20, "the most that is sent to a broker at once", between=(16 << 10, 1 << 30)
    )

    def __post_init__(self) -> None:
        for address in self._addresses():
            match = _ADDRESS.fullmatch(address)
            if not match or int(match[2] or 0) > 65535:
                # The value is not shown: a URL given by mistake may hold a password.
                raise StreamSFMError("brokers must be HOST:PORT, or several with commas between")
        if self.tls_key and not self.tls_cert:
            raise StreamSFMError("tls_key needs tls_cert")
        has_password = self.sasl_password or self.sasl_password_file
        if len({bool(self.sasl_mechanism), bool(self.sasl_username), bool(has_password)}) > 1:
            raise StreamSFMError(
                "SASL needs sasl_mechanism, sasl_username, and either sasl_password_file or the "
                "environment variable STREAM_SFM_SASL_PASSWORD"
            )

    def client_options(self) -> dict[str, Any]:
        """Arguments for any kafka-python client. Files are read each time, so they can rotate."""
        options: dict[str, Any] = {"bootstrap_servers": self._addresses()}
        protocol = "PLAINTEXT"
        if self.tls or self.tls_ca or self.tls_cert:
            protocol = "SSL"
            options["ssl_context"] = self._tls_context()
        if self.sasl_mechanism:
            protocol = f"SASL_{protocol}"
            options["sasl_mechanism"] = self.sasl_mechanism
            options["sasl_plain_username"] = self.sasl_username
            options["sasl_plain_password"] = self.sasl_password or self._password_from_file()
        return {**options, "security_protocol": protocol}

    def _addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    def _password_from_file(self) -> str:
        place = f"sasl_password_file {self.sasl_password_file}"
        try:
            return Path(str(self.sasl_password_file)).read_text("utf-8").rstrip("\r\n")
        except OSError as error:
            raise StreamSFMError(f"{place}: {error.strerror}") from None
        except UnicodeError:
            raise StreamSFMError(f"{place}: not UTF-8 text") from None

    def _tls_context(self) -> object:
        import ssl

        place = f"tls_ca {self.tls_ca}"
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                place = f"tls_cert {self.tls_cert} with tls_key {self.tls_key or self.tls_cert}"
                # An empty password makes an encrypted key an error instead of a prompt.
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise StreamSFMError(f"{place}: cannot be used ({error.strerror})") from None
        return context

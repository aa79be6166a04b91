"""Where the brokers are and how to log in to them."""

import re
from dataclasses import dataclass
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.logins import LOGINS, check_login
from stream_sfm.support.options import option
from stream_sfm.support.secrets import tls_context

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?", re.ASCII)


@dataclass(frozen=True)
class Connection:
    """The settings that every client of Kafka shares: addresses, TLS and a login."""

    brokers: str = option("127.0.0.1:9092", "HOST:PORT of one or more brokers, with commas between")
    tls: bool = option(False, "use TLS; any other tls setting implies it")
    tls_ca: str | None = option(None, "PEM file of authorities to trust, in place of the system's")
    tls_cert: str | None = option(None, "PEM file with this client's certificate")
    tls_key: str | None = option(None, "PEM file with that certificate's key")
    sasl_mechanism: str | None = option(None, "log in by SASL", choices=tuple(LOGINS))
    sasl_username: str | None = option(None, "the SASL user")
    sasl_password: str | None = option(None, "the SASL password", secret=True)
    sasl_password_file: str | None = option(
        None, "file with the SASL password, or else set STREAM_SFM_SASL_PASSWORD"
    )
    request_seconds: float = option(15, "how long a broker may take to answer", between=(1, 300))
    max_request_bytes: int = option(
        32 << 20, "the most that is sent to a broker at once", between=(16 << 10, 1 << 30)
    )
    tls_key_password: str | None = option(None, "the password of an encrypted key", secret=True)
    tls_key_password_file: str | None = option(
        None, "file with an encrypted key's password, or else set STREAM_SFM_TLS_KEY_PASSWORD"
    )
    oauth_token_file: str | None = option(None, "file with a token that something else renews")
    oauth_token_url: str | None = option(None, "where to get tokens by client credentials")
    oauth_client_id: str | None = option(None, "the client's id there")
    oauth_client_secret: str | None = option(None, "the client's secret", secret=True)
    oauth_client_secret_file: str | None = option(
        None, "file with the client's secret, or else set STREAM_SFM_OAUTH_CLIENT_SECRET"
    )
    oauth_scope: str | None = option(None, "the scope to ask for")
    oauth_audience: str | None = option(None, "the audience to ask for")
    oauth_tls_ca: str | None = option(None, "as tls_ca, for oauth_token_url")
    oauth_extensions: tuple[str, ...] = option((), "KEY=VALUE for the broker", repeatable=True)
    kerberos_service: str | None = option(None, "the brokers' service name (default: kafka)")

    def __post_init__(self) -> None:
        for address in self._addresses():
            match = _ADDRESS.fullmatch(address)
            if not match or int(match[2] or 0) > 65535:
                # The value is not shown: a URL given by mistake may hold a password.
                raise StreamSFMError("brokers must be HOST:PORT, or several with commas between")
        for name in ("tls_key", "tls_key_password", "tls_key_password_file"):
            if getattr(self, name) and not self.tls_cert:
                raise StreamSFMError(f"{name} needs tls_cert")
        check_login(self)

    def client_options(self) -> dict[str, Any]:
        """Arguments for any kafka-python client. Files are read each time, so they can rotate."""
        options: dict[str, Any] = {"bootstrap_servers": self._addresses()}
        protocol = "PLAINTEXT"
        if self.tls or self.tls_ca or self.tls_cert or self.sasl_mechanism == "AWS_MSK_IAM":
            protocol = "SSL"
            options["ssl_context"] = tls_context(self, "tls")
        if self.sasl_mechanism:
            protocol = f"SASL_{protocol}"
            options["sasl_mechanism"] = self.sasl_mechanism
            options |= LOGINS[self.sasl_mechanism].options(self)
        return {**options, "security_protocol": protocol}

    def login_hint(self) -> str:
        """What follows "refused the login"."""
        user = f"of {self.sasl_username!r} " if self.sasl_username else ""
        login = LOGINS[self.sasl_mechanism or "PLAIN"]
        return f"{user}by {self.sasl_mechanism}: check {login.hint}"

    def _addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

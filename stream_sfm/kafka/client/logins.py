"""The SASL mechanisms. Each finds its credentials before connecting, where errors can be shown."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.http import NoAnswerError, check_url
from stream_sfm.support.secrets import secret


class Login(NamedTuple):
    settings: tuple[str, ...]  # how the names of its own settings begin
    options: Callable[[Any], dict[str, Any]]  # from a Connection to kafka-python's arguments
    hint: str  # what to check when a broker refuses it


def _password(connection: Any) -> dict[str, Any]:
    password = secret(connection, "sasl_password")
    return {"sasl_plain_username": connection.sasl_username, "sasl_plain_password": password}


def _oauth(connection: Any) -> dict[str, Any]:
    from stream_sfm.kafka.client.oauth import tokens_for

    tokens = tokens_for(connection)
    tokens.current()
    return {"sasl_oauth_token_provider": tokens}


def _aws(connection: Any) -> dict[str, Any]:
    session = _extra("botocore.session", "aws").Session()
    errors = import_module("botocore.exceptions")
    try:
        if not session.get_config_variable("region"):
            raise StreamSFMError("AWS_MSK_IAM needs the cluster's region in AWS_DEFAULT_REGION")
        if (credentials := session.get_credentials()) is None:
            raise NoAnswerError("AWS_MSK_IAM found no AWS credentials in the usual places")
        credentials.get_frozen_credentials()
    except (errors.BotoCoreError, errors.ClientError) as error:
        raise NoAnswerError(f"AWS_MSK_IAM cannot get credentials: {error}") from None
    return {}


def _kerberos(connection: Any) -> dict[str, Any]:
    gssapi = _extra("gssapi", "kerberos")
    try:
        gssapi.Credentials(usage="initiate", mechs=[gssapi.MechType.kerberos]).inquire()
    except gssapi.exceptions.GSSError as error:
        raise NoAnswerError(
            f"no Kerberos ticket: run kinit, or set KRB5_CLIENT_KTNAME to a keytab ({error})"
        ) from None
    return {"sasl_kerberos_service_name": connection.kerberos_service or "kafka"}


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, OSError):
        raise StreamSFMError(f"this login needs: pip install 'stream-sfm[{extra}]'") from None


_PASSWORD = Login(("sasl_username", "sasl_password"), _password, "sasl_username and the password")
LOGINS = {
    "PLAIN": _PASSWORD,
    "SCRAM-SHA-256": _PASSWORD,
    "SCRAM-SHA-512": _PASSWORD,
    "OAUTHBEARER": Login(("oauth_",), _oauth, "the token's expiry, issuer, audience and scope"),
    "AWS_MSK_IAM": Login((), _aws, "the region, and that the role may kafka-cluster:Connect"),
    "GSSAPI": Login(
        ("kerberos_",), _kerberos, "the ticket, kerberos_service and the brokers' names"
    ),
}


def check_login(connection: Any) -> None:
    """A setting for another mechanism is refused, since it would be ignored."""
    login = LOGINS.get(connection.sasl_mechanism)
    if connection.sasl_mechanism and not login:
        raise StreamSFMError(f"sasl_mechanism must be one of {', '.join(LOGINS)}")
    given = [name for name, value in vars(connection).items() if value]
    parts = {bool(connection.sasl_username), any(n.startswith("sasl_password") for n in given)}
    if login in (None, _PASSWORD) and parts != {bool(login)}:
        raise StreamSFMError(
            "SASL needs sasl_mechanism, sasl_username, and either sasl_password_file or the "
            "environment variable STREAM_SFM_SASL_PASSWORD"
        )
    for mechanism, other in LOGINS.items():
        if other != login and (
            stray := [name for name in given if name.startswith(other.settings)]
        ):
            raise StreamSFMError(f"{stray[0]} is for another sasl_mechanism, such as {mechanism}")
    if connection.sasl_mechanism == "OAUTHBEARER":
        _check_oauth(connection)


def _check_oauth(connection: Any) -> None:
    has_secret = connection.oauth_client_secret or connection.oauth_client_secret_file
    parts = {bool(connection.oauth_token_url), bool(connection.oauth_client_id), bool(has_secret)}
    if parts != {not connection.oauth_token_file}:
        raise StreamSFMError(
            "OAUTHBEARER needs either oauth_token_file, or oauth_token_url, oauth_client_id and "
            "oauth_client_secret_file (or the environment variable STREAM_SFM_OAUTH_CLIENT_SECRET)"
        )
    if connection.oauth_token_url:
        check_url("oauth_token_url", connection.oauth_token_url)
    if not all(re.fullmatch("[A-Za-z]+=[ -~]+", pair) for pair in connection.oauth_extensions):
        raise StreamSFMError("each of oauth_extensions must be KEY=VALUE, with a KEY of letters")

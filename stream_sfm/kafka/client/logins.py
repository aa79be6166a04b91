"""The SASL mechanisms. Each finds its credentials before connecting, where errors can be shown."""

import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.http import NoAnswerError, check_url
from stream_sfm.support.secrets import secret


class Login(NamedTuple):
    """A SASL mechanism."""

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
    try:
        from botocore.exceptions import BotoCoreError, ClientError
        from botocore.session import Session
    except ImportError:
        raise _missing_extra("aws") from None
    session = Session()
    try:
        if not session.get_config_variable("region"):
            raise StreamSFMError("AWS_MSK_IAM needs the cluster's region in AWS_DEFAULT_REGION")
        credentials = session.get_credentials()
        if credentials is None:
            raise NoAnswerError("AWS_MSK_IAM found no AWS credentials in the usual places")
        credentials.get_frozen_credentials()
    except (BotoCoreError, ClientError) as error:
        raise NoAnswerError(f"AWS_MSK_IAM cannot get credentials: {error}") from None
    return {}


def _kerberos(connection: Any) -> dict[str, Any]:
    try:
        import gssapi
    except (ImportError, OSError):  # the second, if Kerberos's own library is missing
        raise _missing_extra("kerberos") from None
    try:
        gssapi.Credentials(usage="initiate", mechs=[gssapi.MechType.kerberos]).inquire()
    except gssapi.exceptions.GSSError as error:
        raise NoAnswerError(
            f"no Kerberos ticket: run kinit, or set KRB5_CLIENT_KTNAME to a keytab ({error})"
        ) from None
    return {"sasl_kerberos_service_name": connection.kerberos_service or "kafka"}


def _missing_extra(extra: str) -> StreamSFMError:
    return StreamSFMError(f"this login needs: pip install 'stream-sfm[{extra}]'")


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
    """Refuse a login that lacks a setting, or has one that only another mechanism would use."""
    login = LOGINS.get(connection.sasl_mechanism)
    if connection.sasl_mechanism and not login:
        raise StreamSFMError(f"sasl_mechanism must be one of {', '.join(LOGINS)}")
    if login in (None, _PASSWORD):
        _check_password(connection)
    given = [one.name for one in fields(connection) if getattr(connection, one.name)]
    for mechanism, other in LOGINS.items():
        foreign = [name for name in given if name.startswith(other.settings)]
        if other != login and foreign:
            raise StreamSFMError(f"{foreign[0]} is for another sasl_mechanism, such as {mechanism}")
    if connection.sasl_mechanism == "OAUTHBEARER":
        _check_oauth(connection)


def _check_password(connection: Any) -> None:
    password = connection.sasl_password or connection.sasl_password_file
    parts = [connection.sasl_mechanism, connection.sasl_username, password]
    if any(parts) and not all(parts):
        raise StreamSFMError(
            "SASL needs sasl_mechanism, sasl_username, and either sasl_password_file or the "
            "environment variable STREAM_SFM_SASL_PASSWORD"
        )


def _check_oauth(connection: Any) -> None:
    client_secret = connection.oauth_client_secret or connection.oauth_client_secret_file
    client = [connection.oauth_token_url, connection.oauth_client_id, client_secret]
    is_complete = not any(client) if connection.oauth_token_file else all(client)
    if not is_complete:
        raise StreamSFMError(
            "OAUTHBEARER needs either oauth_token_file, or oauth_token_url, oauth_client_id and "
            "oauth_client_secret_file (or the environment variable STREAM_SFM_OAUTH_CLIENT_SECRET)"
        )
    if connection.oauth_token_url:
        check_url("oauth_token_url", connection.oauth_token_url)
    if not all(re.fullmatch("[A-Za-z]+=[ -~]+", pair) for pair in connection.oauth_extensions):
        raise StreamSFMError("each of oauth_extensions must be KEY=VALUE, with a KEY of letters")

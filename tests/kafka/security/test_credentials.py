"""Logins as far as they go without a broker."""

import json
import os
import threading
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from kafka.net.sasl import get_sasl_mechanism

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import oauth
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.support import http
from stream_sfm.support.http import NoAnswerError
from tests.kafka.security.issuers import CLIENT, Issuer
from tests.records.servers import make_certificate, serving

OAUTH = {"sasl_mechanism": "OAUTHBEARER"}


@pytest.fixture
def issuer(tmp_path):
    made = Issuer(tmp_path)
    with serving(made) as made.url:
        yield made


def test_a_token_is_renewed_at_half_its_life_and_outlasts_an_outage(issuer, monkeypatch):
    clock = SimpleNamespace(time=lambda: now)
    monkeypatch.setattr(oauth, "time", clock)
    tokens = oauth.TokenProvider(
        Connection(**OAUTH, **CLIENT, oauth_token_url=issuer.url, oauth_scope="a b")
    )
    asked = []
    for now in (0, 299, 301):  # noqa: B007
        last = tokens.current()
        asked.append(len(issuer.forms))
    assert asked == [1, 1, 2]
    assert issuer.forms[0] == {"grant_type": "client_credentials", "scope": "a b"}
    issuer.is_down, now = True, 900
    assert tokens.current() == last
    now = 902
    with pytest.raises(NoAnswerError, match="503"):
        tokens.current()
    assert tokens.token() == last


@pytest.fixture
def clock(monkeypatch):
    made = SimpleNamespace(now=0, time=lambda: made.now)
    monkeypatch.setattr(oauth, "time", made)
    return made


def tokens_from(url):
    return oauth.TokenProvider(Connection(**OAUTH, **CLIENT, oauth_token_url=url))


def granted(token):
    return 200, {"access_token": token, "expires_in": 600}


@pytest.mark.parametrize("bad", [(200, "<html>"), (200, {}), (429, {}), (401, {}), None])
def test_no_answer_of_the_issuer_is_fatal_while_the_last_token_is_valid(clock, bad):
    answers = [granted("old"), bad, granted("new")]
    with serving(lambda *_: answers.pop(0)) as url:
        tokens = tokens_from(url)
        found = [tokens.current() for clock.now in (0, 400, 400.5, 402)]
    assert found == ["old", "old", "old", "new"]


def test_with_no_valid_token_the_issuer_is_still_given_its_pause(clock):
    answers = [(429, {}, ("Retry-After", "20")), (200, "<html>"), granted("new")]
    with serving(lambda *_: answers.pop(0)) as url:
        tokens = tokens_from(url)
        for clock.now, cause in [(0, "429"), (19, "429"), (20, "no token"), (21, "no token")]:
            with pytest.raises(NoAnswerError, match=cause):
                tokens.current()
        clock.now = 22
        assert tokens.current() == "new"


def test_an_issuer_that_hangs_does_not_hold_up_a_login(clock, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 60)
    released = threading.Event()

    def answer(*_):
        if clock.now == 0:
            return granted("old")
        released.wait(30)
        return granted("new")

    with serving(answer) as url:
        tokens = tokens_from(url)
        tokens.current()
        clock.now = 400
        assert [tokens.token(), tokens.token()] == ["old", "old"]
        released.set()
        clock.now = 601
        assert tokens.token() == "new"


def test_the_issuers_description_of_an_error_is_shown_without_the_secret():
    body = {"error": "invalid_scope", "error_description": "s3cret+/ may not ask for kafka"}
    with serving(lambda *_: (400, body)) as url, pytest.raises(StreamSFMError) as error:
        tokens_from(url).current()
    assert "(invalid_scope: ... may not ask for kafka)" in str(error.value)


def test_a_token_without_a_stated_lifetime_is_asked_for_its_own(issuer):
    with serving(lambda *_: (200, {"access_token": issuer.token(-1)})) as url:
        tokens = oauth.TokenProvider(Connection(**OAUTH, **CLIENT, oauth_token_url=url))
        first = tokens.current()
        issuer.token = lambda _: "next"
        assert (first.count("."), tokens.current()) == (2, "next")


def test_a_wrong_secret_is_named_and_not_shown(issuer):
    given = CLIENT | {"oauth_client_secret": "hidden", "oauth_token_url": issuer.url}
    connection = Connection(**OAUTH, **given)
    with pytest.raises(StreamSFMError, match=r"401 \(invalid_client\): check") as error:
        connection.client_options()
    assert "hidden" not in f"{error.value} {connection}"


def test_a_token_file_is_read_for_each_login_and_extensions_go_along(tmp_path):
    (path := tmp_path / "token").write_text("one\n")
    connection = Connection(**OAUTH, oauth_token_file=str(path), oauth_extensions=("pool=a=b",))
    login = get_sasl_mechanism("OAUTHBEARER")(**connection.client_options())
    path.write_text("two\n")
    assert login.auth_bytes() == b"n,,\1auth=Bearer two\1pool=a=b\1\1"


@pytest.fixture
def aws(monkeypatch):
    """Made-up static credentials, and no search for others."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_ACCESS_KEY_ID": "key",
        "AWS_SECRET_ACCESS_KEY": "secret",
    }.items():
        monkeypatch.setenv(name, value)
    return monkeypatch


def test_the_aws_login_needs_a_region_and_is_signed_as_botocore_signs(aws):
    connection = Connection(sasl_mechanism="AWS_MSK_IAM")
    with pytest.raises(StreamSFMError, match="AWS_DEFAULT_REGION"):
        connection.client_options()
    aws.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    login = get_sasl_mechanism("AWS_MSK_IAM")(host="127.0.0.1", **connection.client_options())
    sent = json.loads(login.auth_bytes())
    request = AWSRequest("GET", "https://127.0.0.1/", params={"Action": "kafka-cluster:Connect"})
    signer = SigV4QueryAuth(Credentials("key", "secret"), "kafka-cluster", "eu-west-1", 900)
    request.context["timestamp"] = sent["x-amz-date"]
    signer._modify_request_before_signing(request)
    signed = signer.string_to_sign(request, signer.canonical_request(request))
    assert sent["x-amz-signature"] == signer.signature(signed, request)
    assert (
        sent["x-amz-credential"] == dict(parse_qsl(urlsplit(request.url).query))["X-Amz-Credential"]
    )


def test_an_encrypted_key_needs_its_password(tmp_path):
    cert, key = make_certificate(tmp_path, "client", "right")
    (path := tmp_path / "password").write_text("right\n")
    own = {"tls_cert": cert, "tls_key": key}
    options = Connection(**own, tls_key_password_file=str(path)).client_options()
    assert options["security_protocol"] == "SSL"
    for wrong in ({}, {"tls_key_password": "wrong"}):
        with pytest.raises(StreamSFMError, match="encrypted, so check tls_key_password_file"):
            Connection(**own, **wrong).client_options()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (OAUTH, "needs either oauth_token_file, or"),
        (OAUTH | CLIENT | {"oauth_token_file": "t"}, "needs either"),
        (OAUTH | CLIENT | {"oauth_token_url": "issuer"}, "starts with http"),
        (OAUTH | {"oauth_token_file": "t", "oauth_extensions": ("a",)}, "KEY=VALUE"),
        (OAUTH | {"oauth_token_file": "t", "sasl_username": "u"}, "sasl_username is for another"),
        ({"oauth_token_file": "t"}, "another sasl_mechanism, such as OAUTHBEARER"),
        ({"kerberos_service": "k"}, "such as GSSAPI"),
        ({"sasl_mechanism": "PLAIN", "sasl_username": "u"}, "SASL needs"),
        ({"tls_key_password": "p"}, "needs tls_cert"),
    ],
)
def test_settings_that_would_be_ignored_or_are_missing_are_refused(settings, cause):
    with pytest.raises(StreamSFMError, match=cause):
        Connection(**settings)

"""Each way to log in, on a real broker."""

import time

import pytest

from benchmarks.kafka.workers import synthetic_records
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.topics import find_topic
from tests.kafka.security.issuers import CLIENT
from tests.kafka.support import Job
from tests.requirements import require


def partitions_seen(secured, **settings):
    topic = secured.new_topic(2)
    with open_admin(Connection(**settings)) as admin:
        return find_topic(admin, topic).partitions


def test_a_consumer_outlives_its_tokens(secured, tmp_path, monkeypatch):
    issuer, job = secured.issuer, Job(secured, tmp_path)
    monkeypatch.setattr(issuer, "lifetime", 4)
    login = secured.by_sasl | CLIENT | {"sasl_mechanism": "OAUTHBEARER"}
    records, deadline = list(synthetic_records(20)), time.monotonic() + 300
    with job.running(**login, oauth_token_url=issuer.url) as outputs:
        for end in (10, 20):
            job.send(records[end - 10 : end])
            while len(outputs) < end:
                assert time.monotonic() < deadline and not job.future.done()
                time.sleep(0.05)
            if end == 10:
                issued = len(issuer.forms)
                time.sleep(issuer.lifetime + 1)  # every token so far has expired
    assert len(issuer.forms) > issued
    assert job.ids() == [record["id"] for record in records]


@pytest.mark.parametrize(("lifetime", "audience"), [(-5, "kafka"), (600, "other")])
def test_a_token_file_is_taken_only_while_its_token_is_good(secured, tmp_path, lifetime, audience):
    (path := tmp_path / "token").write_text(secured.issuer.token(lifetime, audience))
    login = secured.by_sasl | {"sasl_mechanism": "OAUTHBEARER", "oauth_token_file": str(path)}
    with pytest.raises(StreamSFMError, match=r"refused the login.*OAUTHBEARER"):
        partitions_seen(secured, **login)
    path.write_text(secured.issuer.token(600))
    assert partitions_seen(secured, **login) == 2


def test_kerberos_with_a_keytab(secured, tmp_path, monkeypatch):
    require(
        secured.realm, "needs the packages krb5-kdc and krb5-admin-server, and the extra kerberos"
    )
    absent = {"KRB5CCNAME": f"FILE:{tmp_path}/tickets", "KRB5_CLIENT_KTNAME": f"{tmp_path}/none"}
    for name, value in (secured.realm.environment | absent).items():
        monkeypatch.setenv(name, value)
    login = secured.by_sasl | {"sasl_mechanism": "GSSAPI"}
    with secured.realm.running():
        with pytest.raises(StreamSFMError, match="no Kerberos ticket"):
            partitions_seen(secured, **login)
        monkeypatch.setenv("KRB5_CLIENT_KTNAME", secured.realm.keytab)
        assert partitions_seen(secured, **login) == 2
        with pytest.raises(StreamSFMError, match="other/127"):
            partitions_seen(secured, **login, kerberos_service="other")


def test_a_client_without_a_certificate_is_turned_away(secured, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 1)
    login = {name: secured.by_certificate["worker"][name] for name in ("brokers", "tls_ca")}
    with pytest.raises(StreamSFMError, match="tls"):
        partitions_seen(secured, **login)

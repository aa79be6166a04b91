"""A second broker, with ACLs. It takes client certificates, signed tokens and Kerberos tickets."""

import os
import shutil
import subprocess
from contextlib import ExitStack
from unittest import mock

import pytest

from benchmarks.kafka.broker import free_port, running_broker
from tests.kafka.security.issuers import Issuer, Realm
from tests.records.servers import make_certificate, serving
from tests.requirements import require

KEY_PASSWORD = "open-sesame-0815"
PROPERTIES = """\
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:token-user;User:ticket-user
listeners=SSL://127.0.0.1:{tls_port},SASL_SSL://127.0.0.1:{sasl_port}
ssl.keystore.type=PKCS12
ssl.keystore.location={folder}/broker.p12
ssl.keystore.password=changeit
ssl.truststore.type=PEM
ssl.truststore.location={folder}/trusted.pem
listener.name.ssl.ssl.client.auth=required
connections.max.reauth.ms=3600000
sasl.enabled.mechanisms={mechanisms}
sasl.oauthbearer.jwks.endpoint.url={keys}
sasl.oauthbearer.expected.audience=kafka
sasl.oauthbearer.expected.issuer=tests
sasl.oauthbearer.clock.skew.seconds=0
{oauth}.sasl.jaas.config={module}.OAuthBearerLoginModule required;
{oauth}.sasl.server.callback.handler.class={module}.OAuthBearerValidatorCallbackHandler
sasl.kerberos.service.name=kafka
listener.name.sasl_ssl.gssapi.sasl.jaas.config=com.sun.security.auth.module.Krb5LoginModule \
required useKeyTab=true storeKey=true isInitiator=false keyTab="{folder}/kafka.keytab" \
principal="kafka/127.0.0.1@TESTS";
"""


@pytest.fixture(scope="package")
def secured(tmp_path_factory):
    """A `Broker` whose plain listener may do anything, with the others' addresses and logins."""
    require(all(map(shutil.which, ["java", "mvn", "openssl"])), "needs Java 17, Maven and OpenSSL")
    folder, port = tmp_path_factory.mktemp("secured"), free_port(2)
    cert, key = make_certificate(folder, "broker")
    store = ["-in", cert, "-inkey", key, "-out", folder / "broker.p12", "-passout", "pass:changeit"]
    subprocess.run(["openssl", "pkcs12", "-export", *store], check=True)
    users = {name: make_certificate(folder, name, KEY_PASSWORD) for name in ("worker", "nobody")}
    (folder / "trusted.pem").write_text("".join((folder / f"{n}.pem").read_text() for n in users))
    issuer, realm = Issuer(folder), Realm(folder) if Realm.is_possible() else None
    (properties := folder / "secured.properties").write_text(
        PROPERTIES.format(
            folder=folder,
            tls_port=port,
            sasl_port=port + 1,
            mechanisms="OAUTHBEARER,GSSAPI" if realm else "OAUTHBEARER",
            keys=issuer.keys_url,
            oauth="listener.name.sasl_ssl.oauthbearer",
            module="org.apache.kafka.common.security.oauthbearer",
        )
    )
    java = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={issuer.keys_url}"
    java += f" -Djava.security.krb5.conf={folder}/krb5.conf" if realm else ""
    with ExitStack() as stack:
        issuer.url = stack.enter_context(serving(issuer))
        with mock.patch.dict(os.environ, JAVA_TOOL_OPTIONS=java):
            broker = stack.enter_context(running_broker(properties))
        broker.issuer, broker.realm = issuer, realm
        broker.by_sasl = {"brokers": f"127.0.0.1:{port + 1}", "tls_ca": cert}
        by_tls = {"brokers": f"127.0.0.1:{port}", "tls_ca": cert, "tls_key_password": KEY_PASSWORD}
        broker.by_certificate = {
            name: by_tls | {"tls_cert": own[0], "tls_key": own[1]} for name, own in users.items()
        }
        yield broker

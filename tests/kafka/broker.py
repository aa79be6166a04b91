"""The one broker of a test run. Besides plain text, it listens on SASL_SSL for two users.

USER may do anything, and GUEST only what a test allows.
"""

import shutil
import subprocess

import pytest

from benchmarks.kafka.broker import free_port, running_broker
from tests.requirements import require

USER, GUEST, PASSWORD = "alice", "bob", "correct-horse-4711"
SECURE_LISTENER = """\
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:alice
listeners=SASL_SSL://127.0.0.1:{port}
ssl.keystore.location={folder}/broker.p12
ssl.keystore.type=PKCS12
ssl.keystore.password=changeit
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl_ssl.plain.sasl.jaas.config={security}.plain.PlainLoginModule required {user};
listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config={security}.scram.ScramLoginModule required;
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule required;
"""


def make_certificate(folder):
    store = ["-keystore", folder / "broker.p12", "-storepass", "changeit", "-alias", "broker"]
    subject = ["-keyalg", "EC", "-dname", "CN=broker", "-ext", "san=ip:127.0.0.1"]
    for action in (["-genkeypair", *subject], ["-exportcert", "-rfc", "-file", folder / "ca.pem"]):
        subprocess.run(["keytool", *action, *store], check=True, capture_output=True)
    return folder / "ca.pem"


def require_java():
    require(
        shutil.which("java") and shutil.which("mvn"),
        "the broker tests need Java 17 and Maven: apt-get install default-jre-headless maven",
    )


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A `benchmarks.kafka.broker.Broker`, with `secure_address` and `ca_file` added."""
    require_java()
    folder, port = tmp_path_factory.mktemp("broker"), free_port()
    ca_file = make_certificate(folder)
    properties = folder / "secure.properties"
    properties.write_text(
        SECURE_LISTENER.format(
            port=port,
            folder=folder,
            security="org.apache.kafka.common.security",
            user=f'user_{USER}="{PASSWORD}" user_{GUEST}="{PASSWORD}"',
        )
    )
    with running_broker(properties) as running:
        running.secure_address, running.ca_file = f"127.0.0.1:{port}", str(ca_file)
        yield running

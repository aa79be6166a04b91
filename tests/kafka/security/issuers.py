"""What vouches for a client: a stand-in OAuth issuer, and a real MIT Kerberos realm."""

import base64
import importlib.util
import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import parse_qsl

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from benchmarks.kafka.broker import free_port

CLIENT = {"oauth_client_id": "triage", "oauth_client_secret": "s3cret+/"}
KRB5_CONF = """\
[libdefaults]
default_realm = TESTS
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
[realms]
TESTS = {{
kdc = 127.0.0.1:{port}
kdc_listen = 127.0.0.1:{port}
kdc_tcp_listen = 127.0.0.1:{port}
database_name = {folder}/principals
key_stash_file = {folder}/stash
}}
"""


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Issuer:
    """Signs tokens with a key that the broker knows, and answers as a token endpoint."""

    def __init__(self, folder):
        self._key = rsa.generate_private_key(65537, 2048)
        modulus = _encoded(self._key.public_key().public_numbers().n.to_bytes(256))
        key = {"kty": "RSA", "kid": "1", "alg": "RS256", "use": "sig", "e": "AQAB", "n": modulus}
        (folder / "keys.json").write_text(json.dumps({"keys": [key]}))
        self.keys_url = f"file:{folder}/keys.json"
        self.lifetime, self.forms, self.is_down = 600, [], False

    def token(self, lifetime, audience="kafka"):
        now = int(time.time())
        claims = {"sub": "token-user", "iss": "tests", "aud": audience, "iat": now}
        parts = [{"alg": "RS256", "kid": "1"}, claims | {"exp": now + lifetime}]
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in parts)
        signature = self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        return f"{signed}.{_encoded(signature)}"

    def __call__(self, path, headers, data):
        if self.is_down:
            return 503, {}
        if headers["Authorization"] != "Basic " + base64.b64encode(b"triage:s3cret%2B%2F").decode():
            return 401, {"error": "invalid_client"}
        self.forms.append(form := dict(parse_qsl(data.decode())))
        token = self.token(self.lifetime, form.get("audience", "kafka"))
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}


class Realm:
    @staticmethod
    def is_possible():
        tools = map(shutil.which, ["krb5kdc", "kdb5_util", "kadmin.local"])
        return all(tools) and importlib.util.find_spec("gssapi") is not None

    def __init__(self, folder):
        self._port, conf = free_port(), str(folder / "krb5.conf")
        (folder / "krb5.conf").write_text(KRB5_CONF.format(folder=folder, port=self._port))
        self.keytab = str(folder / "user.keytab")
        self.environment = {"KRB5_CONFIG": conf, "KRB5_KDC_PROFILE": conf}
        self._run("kdb5_util", "create", "-s", "-P", "master")
        for name, keytab in [
            ("kafka/127.0.0.1", folder / "kafka.keytab"),
            ("ticket-user", self.keytab),
        ]:
            self._run("kadmin.local", "addprinc", "-randkey", name)
            self._run("kadmin.local", "ktadd", "-k", keytab, name)

    def _run(self, *command):
        subprocess.run(command, env=os.environ | self.environment, check=True, capture_output=True)

    @contextmanager
    def running(self):
        with subprocess.Popen(["krb5kdc", "-n"], env=os.environ | self.environment) as server:
            try:
                while server.poll() is None and not self._answers():
                    time.sleep(0.02)
                yield
            finally:
                server.terminate()

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

"""Stand-ins on 127.0.0.1 for the services beside Kafka, and certificates for them."""

import json
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


@contextmanager
def serving(answer, tls=None):
    """Yields the URL. `answer(path, headers, data)` gives a status, an object and any pairs of
    headers. None hangs up.
    """

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if result := answer(self.path, self.headers, data):
                content = json.dumps(result[1]).encode()
                self.send_response(result[0])
                for name, value in result[2:]:
                    self.send_header(name, value)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = respond  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class StandInRegistry:
    """The calls of Confluent's API that serializers and readers make. It checks no schema."""

    def __init__(self):
        self.schemas, self.subjects, self.requests = [], {}, []
        self.login = None  # the Authorization header that it demands
        self.outage = []  # if it holds an answer, every request gets that

    def __call__(self, path, headers, data):
        self.requests.append(path)
        if self.outage:
            return self.outage[0]
        if self.login and headers.get("Authorization") != self.login:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        try:
            return 200, self._answer([*map(unquote, urlsplit(path).path.split("/")[1:])], data)
        except (LookupError, ValueError):
            return 404, {"error_code": 40403, "message": "Schema not found"}

    def _answer(self, steps, data):
        match steps:
            case ["schemas", "ids", number]:
                return dict(enumerate(self.schemas, 1))[int(number)]
            case ["subjects", subject, "versions", version]:
                return self._version(subject, int(version))
            case ["subjects", subject, "versions"]:
                return {"id": self.add(subject, json.loads(data))}
            case ["subjects", subject]:
                texts = [self.schemas[number - 1]["schema"] for number in self.subjects[subject]]
                return self._version(subject, texts.index(json.loads(data)["schema"]) + 1)
        raise LookupError

    def add(self, subject, schema):
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return number

    def _version(self, subject, version):
        number = self.subjects[subject][version - 1]
        return self.schemas[number - 1] | {"id": number, "subject": subject, "version": version}


def make_certificate(folder, name, password=None):
    """A self-signed certificate for 127.0.0.1, and its key: the two files' paths."""
    cert, key = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-passout", f"pass:{password}"] if password else ["-nodes"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


def make_signed_certificate(folder):
    """An authority as plain `openssl req -x509` makes it, and a server's certificate and key."""
    authority, authority_key = make_certificate(folder, "authority")
    cert, key = str(folder / "server.pem"), str(folder / "server.key")
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-subj", "/CN=server", "-addext", "subjectAltName=IP:127.0.0.1", "-nodes"]
    command += ["-CA", authority, "-CAkey", authority_key]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return authority, cert, key


def server_tls(cert, key, client_cert=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    if client_cert:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(client_cert)
    return context

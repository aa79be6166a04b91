"""A client of Confluent's Schema Registry API. Only an unknown id is a record's fault."""

import json
import re
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.settings import SchemaSettings
from stream_sfm.support import http
from stream_sfm.support.secrets import secret, tls_context
from stream_sfm.support.terminal import printable

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_MAX_REFERENCES = 1000
_UNKNOWN_SECONDS = 10  # for which an id stays unknown without asking again
_REPLICA_LAG_SECONDS = 0.5
_CONTEXT = re.compile(r":\.[^:]*:")  # as a subject begins that is not in the default context

_Answer = dict[str, Any]


class RegistryDownError(StreamSFMError):
    """The registry cannot answer now. Nothing was lost: try the same records again."""


@dataclass
class Schema:
    """A schema's text, with those of the schemas that it refers to."""

    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str] = field(default_factory=dict)  # by name, each after those it uses


class Registry:
    """A Schema Registry, at one or more addresses. `query` goes with each request for a schema."""

    def __init__(self, settings: SchemaSettings, query: dict[str, str] | None = None) -> None:
        self._settings = settings
        self._query = query or {}
        self._urls = settings.registry_urls()
        self._unknown: set[tuple[int, str | None]] = set()  # ids, with their subjects
        self._forget_unknown_at = 0.0
        self._busy: dict[str, tuple[float, str]] = {}  # by address: until when, and what it said
        # A file that is missing shows at start.
        self._headers()
        self._tls()

    def schema(self, number: int, subject: str | None = None) -> Schema:
        """The schema with this id. Ids repeat across contexts, so `subject` says which is meant."""
        if time.monotonic() > self._forget_unknown_at:
            self._unknown.clear()
        answer = None
        if (number, subject) not in self._unknown:
            answer = self._ask_for_id(number, subject)
        if answer is None and not self._unknown:
            time.sleep(_REPLICA_LAG_SECONDS)  # a new schema may not have reached this replica
            answer = self._ask_for_id(number, subject)
            self._forget_unknown_at = time.monotonic() + _UNKNOWN_SECONDS
        if answer is None:
            self._unknown.add((number, subject))
            raise RecordError(f"the registry has no schema with the id {number}")

        schema = Schema(answer.get("schemaType") or "AVRO", answer["schema"])
        try:
            self._add_references(answer, schema.references, set())
        except (LookupError, TypeError, RecursionError):
            raise StreamSFMError(f"the references of schema {number} cannot be followed") from None
        return schema

    def register(self, subject: str, schema: str) -> int:
        """The schema's id. A user who may only read can use one that is registered already."""
        path = f"/subjects/{quote(subject, safe='')}"
        body = json.dumps({"schema": schema}).encode()
        answer = self._ask(path, "id", body) or self._ask(f"{path}/versions", "id", body)
        if answer is None:
            raise StreamSFMError(f"the registry does not take a schema for the subject {subject}")
        return int(answer["id"])

    def _ask_for_id(self, number: int, subject: str | None) -> _Answer | None:
        path = f"/schemas/ids/{number}"
        answer = self._ask_for_schema(path, subject=subject) if subject else None
        # Subjects may be named after records, and some registries then deny knowing the id.
        return answer or self._ask_for_schema(path)

    def _ask_for_schema(self, path: str, **query: str) -> _Answer | None:
        encoded = urlencode(self._query | query)
        return self._ask(f"{path}?{encoded}" if encoded else path, "schema")

    def _add_references(self, answer: _Answer, found: dict[str, str], seen: set[str]) -> None:
        """Add to `found` the schemas that an answer refers to, each after those that it uses."""
        for reference in answer.get("references") or ():
            name = reference["name"]
            if name in seen:
                continue
            seen.add(name)
            subject = quote(_in_context_of(answer, str(reference["subject"])), safe="")
            version = quote(str(reference["version"]), safe="")
            inner = self._ask_for_schema(f"/subjects/{subject}/versions/{version}", deleted="true")
            if inner is None or len(seen) > _MAX_REFERENCES:
                raise LookupError
            self._add_references(inner, found, seen)
            found[name] = inner["schema"]

    def _ask(self, path: str, key: str, data: bytes | None = None) -> _Answer | None:
        """An answer that has `key`, or None if the registry itself says that there is none."""
        for url in list(self._urls):
            try:
                return self._ask_at(url, path, key, data)
            except http.NoAnswerError as error:
                problem = str(error)
            self._urls.append(self._urls.pop(0))
        raise RegistryDownError(f"the schema registry is not available: {problem}")

    def _ask_at(self, url: str, path: str, key: str, data: bytes | None) -> _Answer | None:
        """Ask at one address, unless it has said that it is busy until later."""
        busy_until, problem = self._busy.get(url, (0.0, ""))
        if time.monotonic() < busy_until:
            raise http.NoAnswerError(problem)

        status, body, retry_after = http.request(url + path, self._headers(), data, self._tls())
        if status == 200 and isinstance(body.get(key), int if key == "id" else str):
            return body
        # A proxy's 404, or that of a wrong URL, has no code such as 40403.
        if status == 404 and body.get("error_code") in range(40400, 40500):
            return None
        reason = printable(body.get("message", "not a registry's answer"), 300)
        problem = f"{url}{path} answers {status} ({reason})"
        if status in (401, 403):
            raise StreamSFMError(f"the schema registry refused the login: {problem}")
        if status in (409, 422):
            raise StreamSFMError(f"the schema registry refused the request: {problem}")
        self._busy[url] = (time.monotonic() + retry_after, problem)
        raise http.NoAnswerError(problem)

    def _headers(self) -> dict[str, str]:
        settings = self._settings
        headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
        for pair in settings.registry_headers:
            name, _, value = pair.partition("=")
            headers[name] = value
        if settings.registry_username:
            password = secret(settings, "registry_password") or ""
            headers["Authorization"] = http.basic(settings.registry_username, password)
            return headers
        token = secret(settings, "registry_token")
        if token is not None:
            headers["Authorization"] = f"Bearer {http.checked_token(token, 'registry_token')}"
        return headers

    def _tls(self) -> Any:
        is_used = any(map(http.is_https, self._urls))
        return tls_context(self._settings, "registry_tls") if is_used else None


def _in_context_of(answer: _Answer, subject: str) -> str:
    """A reference's subject, in the context of the schema that has it unless it names its own."""
    context = _CONTEXT.match(str(answer.get("subject")))
    if context is None or _CONTEXT.match(subject):
        return subject
    return context[0] + subject

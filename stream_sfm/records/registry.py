"""A client of Confluent's Schema Registry API. Only an unknown id is a record's fault."""

import json
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.settings import SchemaSettings
from stream_sfm.support import http
from stream_sfm.support.secrets import secret, tls_context
from stream_sfm.support.terminal import printable

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_MAX_REFERENCES = 1000
_UNKNOWN_SECONDS = 10  # for which an id stays unknown without asking again
_REPLICA_LAG_SECONDS = 0.5


class RegistryDownError(StreamSFMError):
    """The registry cannot answer now. Nothing was lost: try the same records again."""


@dataclass
class Schema:
    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str] = field(default_factory=dict)  # by name, each after those it uses


class Registry:
    def __init__(self, settings: SchemaSettings) -> None:
        self._settings = settings
        self._urls = settings.registry_urls()
        self._unknown: set[int] = set()
        self._forget_at = 0.0
        # A file that is missing shows at start.
        self._headers()
        self._tls()

    def schema(self, number: int, query: str = "") -> Schema:
        if time.monotonic() > self._forget_at:
            self._unknown.clear()
        path = f"/schemas/ids/{number}{query}"
        answer = None if number in self._unknown else self._ask(path, "schema")
        if answer is None and not self._unknown:
            time.sleep(_REPLICA_LAG_SECONDS)  # a new schema may not have reached this replica
            answer = self._ask(path, "schema")
            self._forget_at = time.monotonic() + _UNKNOWN_SECONDS
        if answer is None:
            self._unknown.add(number)
            raise RecordError(f"the registry has no schema with the id {number}")
        schema = Schema(answer.get("schemaType") or "AVRO", answer["schema"])
        try:
            self._add_references(answer, schema.references, set(), query)
        except (LookupError, TypeError, RecursionError):
            raise StreamSFMError(f"the references of schema {number} cannot be followed") from None
        return schema

    def register(self, subject: str, schema: str) -> int:
        """The schema's id. A user who may only read can use one that is registered already."""
        path, body = f"/subjects/{quote(subject, safe='')}", json.dumps({"schema": schema}).encode()
        answer = self._ask(path, "id", body) or self._ask(f"{path}/versions", "id", body)
        if answer is None:
            raise StreamSFMError(f"the registry does not take a schema for the subject {subject}")
        return int(answer["id"])

    def _add_references(
        self, answer: dict[str, Any], found: dict[str, str], seen: set[str], query: str
    ) -> None:
        for reference in answer.get("references") or ():
            if reference["name"] in seen:
                continue
            seen.add(reference["name"])
            subject, version = (quote(str(reference[k]), safe="") for k in ("subject", "version"))
            path = (
                f"/subjects/{subject}/versions/{version}{query}{'&' if query else '?'}deleted=true"
            )
            inner = self._ask(path, "schema")
            if inner is None or len(seen) > _MAX_REFERENCES:
                raise LookupError
            self._add_references(inner, found, seen, query)
            found[reference["name"]] = inner["schema"]

    def _ask(self, path: str, key: str, data: bytes | None = None) -> dict[str, Any] | None:
        """An answer that has `key`, or None if the registry itself says that there is none."""
        for url in list(self._urls):
            try:
                status, body = http.request(url + path, self._headers(), data, self._tls())
            except http.NoAnswerError as error:
                problem = str(error)
            else:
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
            self._urls.append(self._urls.pop(0))
        raise RegistryDownError(f"the schema registry is not available: {problem}")

    def _headers(self) -> dict[str, str]:
        settings = self._settings
        headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
        if settings.registry_username:
            password = secret(settings, "registry_password") or ""
            headers["Authorization"] = http.basic(settings.registry_username, password)
        elif (token := secret(settings, "registry_token")) is not None:
            headers["Authorization"] = f"Bearer {http.checked_token(token, 'registry_token')}"
        return headers

    def _tls(self) -> Any:
        is_used = any(url.lower().startswith("https") for url in self._urls)
        return tls_context(self._settings, "registry_tls") if is_used else None

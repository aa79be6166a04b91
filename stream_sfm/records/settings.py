"""The settings of schemas, envelopes and the form of predictions."""

import re
from dataclasses import dataclass

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.http import check_url
from stream_sfm.support.options import option

FORMATS = ("json", "msgpack", "text", "avro", "protobuf", "json-schema")
_HEADER_PAIR = re.compile(r"([A-Za-z0-9_-]+)=[!-~][ -~]*")


@dataclass(frozen=True)
class SchemaSettings:
    """The settings of schemas and envelopes, for every command that reads a topic."""

    schema_registry: str | None = option(None, "URL of a Schema Registry, or several with commas")
    schema_file: str | None = option(None, "an .avsc, .proto or JSON Schema file, if there is none")
    schema_message: str | None = option(None, "the message in a .proto file (default: the first)")
    envelope: str | None = option(
        None,
        "the kind of change events that the records are (default: told from the records, or "
        "debezium if text starts with after.)",
        choices=("debezium", "debezium-flat", "none"),
    )
    registry_username: str | None = option(None, "the registry's user, or API key")
    registry_password: str | None = option(None, "that user's password", secret=True)
    registry_password_file: str | None = option(
        None, "file with that password, or else set STREAM_SFM_REGISTRY_PASSWORD"
    )
    registry_token: str | None = option(None, "a bearer token for the registry", secret=True)
    registry_token_file: str | None = option(
        None, "file with a bearer token, or else set STREAM_SFM_REGISTRY_TOKEN"
    )
    registry_tls_ca: str | None = option(None, "as tls_ca, for the registry")
    registry_tls_cert: str | None = option(None, "as tls_cert, for the registry")
    registry_tls_key: str | None = option(None, "as tls_key, for the registry")
    registry_tls_key_password: str | None = option(None, "that key's password", secret=True)
    registry_tls_key_password_file: str | None = option(None, "file with that key's password")
    registry_headers: tuple[str, ...] = option(
        (), "NAME=VALUE to send to the registry, such as target-sr-cluster=ID", repeatable=True
    )
    validate_json: bool = option(True, "refuse JSON that does not fit its schema (default: on)")

    def __post_init__(self) -> None:
        for url in self.registry_urls():
            check_url("schema_registry", url)
        has_password = self.registry_password or self.registry_password_file
        if bool(self.registry_username) != bool(has_password):
            raise StreamSFMError(
                "a login to the registry needs registry_username, and either "
                "registry_password_file or the environment variable STREAM_SFM_REGISTRY_PASSWORD"
            )
        if has_password and (self.registry_token or self.registry_token_file):
            raise StreamSFMError("give the registry a password or a token, not both")
        if self.registry_tls_key and not self.registry_tls_cert:
            raise StreamSFMError("registry_tls_key needs registry_tls_cert")
        if self.schema_message and not self.schema_file:
            raise StreamSFMError("schema_message needs schema_file")
        for pair in self.registry_headers:
            match = _HEADER_PAIR.fullmatch(pair)
            if not match:
                raise StreamSFMError("each of registry_headers must be NAME=VALUE, in ASCII")
            if match[1].lower() == "authorization":
                raise StreamSFMError(
                    "registry_headers must not hold a login: give registry_token_file"
                )

    def registry_urls(self) -> list[str]:
        """The registry's addresses, without a slash at their ends."""
        urls = self.schema_registry.split(",") if self.schema_registry else []
        return [url.strip().rstrip("/") for url in urls]


@dataclass(frozen=True)
class FormatSettings(SchemaSettings):
    """The consumer's settings of formats: it also has a label topic, and writes."""

    label_format: str | None = option(
        None, "how the label topic is encoded (default: as format)", choices=FORMATS
    )
    output_format: str = option("json", "avro needs schema_registry", choices=("json", "avro"))
    pass_headers: tuple[str, ...] = option((), "a header to copy to the output", repeatable=True)
    pass_fields: tuple[str, ...] = option((), "a field to copy to the output", repeatable=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.output_format == "avro" and not self.schema_registry:
            raise StreamSFMError("output_format avro needs schema_registry")

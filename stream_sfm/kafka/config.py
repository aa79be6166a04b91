"""The consumer's settings."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.maps.settings import FeatureSettings
from stream_sfm.model.settings import Settings
from stream_sfm.records.settings import FORMATS, FormatSettings
from stream_sfm.records.written_numbers import COMMA, POINT
from stream_sfm.support.options import (
    ENVIRONMENT_PREFIX,
    checked_values,
    from_environment,
    option,
    option_names,
    refuse_unknown,
)
from stream_sfm.support.threads import available_cores

if TYPE_CHECKING:
    from stream_sfm.model.model import Model
    from stream_sfm.records.input_layout import InputLayout
    from stream_sfm.records.messages import Decoder
    from stream_sfm.records.shape import Shape

BATCH = 5000  # the most records that the model is given at once
_TOPIC_NAME = re.compile(r"[a-zA-Z0-9._-]{1,249}")
_TOPIC_KEYS = ("label_topic", "output_topic", "dead_letter_topic", "model_topic")
_NAME_LISTS = ("text", "numbers", "vectors", "label")
_WHERE = "a dotted path, @key or @header.NAME"
_YEAR = 366 * 86_400


@dataclass(frozen=True)
class Config:
    """All that a worker is told. Each `option` is also a flag, a variable and a key of the file."""

    topic: tuple[str, ...] = option(None, "a topic to read (required; repeatable)", repeatable=True)
    group: str = option(None, "the consumer group (default: stream-sfm-TOPIC)")
    output_topic: str = option(None, "where to write (default: TOPIC.predictions)")
    dead_letter_topic: str = option(None, "where bad records go (default: TOPIC.dead-letters)")
    label_topic: str | None = option(None, "a second topic, with late labels")
    model_topic: str = option(
        None, "where the workers share their model (default: TOPIC.GROUP.model)"
    )
    role: str = option("learn", "what to do", choices=("learn", "predict", "features"))
    state: str | None = option(None, "a folder for this process's checkpoints")
    model: str | None = option(None, "a model file to start from, or to predict with")
    start: str = option("earliest", "where a new group begins", choices=("earliest", "latest"))
    until_end: bool = option(False, "stop once the group has done what is on the topics now")
    force: bool = option(False, "go on although records are gone, or the state is another's")
    delivery: str = option(
        "exactly-once",
        "the second is for brokers without transactions",
        choices=("exactly-once", "at-least-once"),
    )

    format: str = option("json", "how records are encoded", choices=FORMATS)
    text: tuple[str, ...] = option(
        (),
        f"where a text is: {_WHERE} (default: the model's, or text; repeatable)",
        repeatable=True,
    )
    numbers: tuple[str, ...] = option((), "where a number is (repeatable)", repeatable=True)
    vectors: tuple[str, ...] = option(
        (), "where a list of numbers is (repeatable)", repeatable=True
    )
    label: tuple[str, ...] = option(
        (),
        "where the label is (default: the model's, or label); repeated, a 0/1 field for each tag",
        repeatable=True,
    )
    tag_separator: str | None = option(None, "between the tags in a string (default: , ; or |)")
    decimal_mark: str | None = option(
        None, "of numbers in strings, as in 1,234.5 or 1.234,5", choices=(POINT, COMMA)
    )
    id: str | None = option(None, "where the id is (default: the model's, or id)")
    weight: str | None = option(
        None, "where the sample weight is; empty for none (default: the model's)", may_be_empty=True
    )
    max_record_bytes: int = option(
        16 << 20, "larger records become dead letters", between=(1, 1 << 30)
    )
    max_age: float = option(
        86_400, "seconds that a record and its label wait for each other", between=(0.001, _YEAR)
    )
    max_waiting: int = option(
        100_000, "most records, and most labels, that wait in a partition", between=(1, 10**8)
    )
    max_waiting_mb: int = option(
        128, "most megabytes of records, and of labels, that wait in a partition", between=(1, 2000)
    )
    top: int | None = option(None, "the likeliest classes to give in proba", between=(1, 10**6))
    replication_factor: int | None = option(
        None, "replicas of the topics that it creates (default: as the input)", between=(1, 32_767)
    )
    compression: str | None = option(
        None,
        "of all that it writes (default: lz4 for the model, none for the rest)",
        choices=("none", "gzip", "snappy", "lz4", "zstd"),
    )

    threads: int = option(min(2, available_cores()), "threads of the model", between=(1, 256))
    checkpoint_seconds: float = option(60, "time between checkpoints", between=(0.01, 86_400))
    exchange_seconds: float = option(
        5, "time between exchanges through the model topic", between=(0.01, 86_400)
    )
    history_models: int = option(
        6, "older models to keep of each kind; 0 keeps none", between=(0, 1000)
    )
    history_seconds: float = option(
        14_400, "time between the models that are kept", between=(0.01, _YEAR)
    )
    session_seconds: float = option(
        15, "silence after which a worker loses its partitions", between=(1, 300)
    )
    metrics_port: int | None = option(None, "serve /metrics and /healthz", between=(1, 65_535))
    metrics_host: str = option("127.0.0.1", "the address to serve them on")
    log_format: str = option("plain", "how the command logs", choices=("plain", "json"))

    connection: Connection = field(default_factory=Connection)
    formats: FormatSettings = field(default_factory=FormatSettings)
    settings: Mapping[str, Any] = field(default_factory=dict)  # those given for the model or map

    @property
    def shape(self) -> "Shape":
        """What a record consists of, as given. The decoder completes it from the model."""
        from stream_sfm.records.label_form import NO_TASK
        from stream_sfm.records.shape import Shape
        from stream_sfm.tasks.registry import TASKS

        return Shape.named(
            self.text,
            self.numbers,
            self.vectors,
            self.label,
            task=TASKS[self.settings["task"]] if "task" in self.settings else NO_TASK,
            tag_separator=self.tag_separator,
            decimal_mark=self.decimal_mark,
        )

    @property
    def input_layout(self) -> "InputLayout":
        """What a group remembers of these settings."""
        from stream_sfm.records.input_layout import InputLayout

        layout = InputLayout.of_flags(vars(self) | vars(self.formats))
        exact_names = (*self.label, self.id) if self.id else self.label
        return replace(layout, exact_names=exact_names)

    def decoder(self, model: "Model | None" = None) -> "Decoder":
        """A decoder that reads messages as a worker with these settings and this model does."""
        from stream_sfm.records.messages import Decoder
        from stream_sfm.tasks.registry import TASKS

        decoder = Decoder(
            self.format,
            self.shape,
            self.id,
            self.weight,
            self.max_record_bytes,
            self.label_topic,
            self.formats,
            has_join=self.role == "learn",
        )
        if model:
            decoder.follow(TASKS[model.settings.task], model.fields, model.input_layout)
        return decoder


# The classes whose options make up the settings.
OWNERS = (Config, Connection, FormatSettings, Settings, FeatureSettings)


def load_config(
    path: str | os.PathLike[str] | None, overrides: Mapping[str, tuple[Any, str]]
) -> Config:
    """The config of a file, overridden by the environment and then by `overrides`.

    `overrides` has each setting's value, and where it was given.
    """
    given = {**_read_file(path), **from_environment(*OWNERS), **overrides}
    refuse_unknown(given, *OWNERS)
    values = checked_values(Config, given)
    connection = checked_values(Connection, given)
    formats = checked_values(FormatSettings, given)
    settings = checked_values(Settings, given) | checked_values(FeatureSettings, given)
    if not values.get("topic"):
        raise StreamSFMError("topic is required: give --topic, or set topic in the config file")
    values["topic"] = _split_at_commas(values["topic"])
    for key in _NAME_LISTS:
        if key not in values:
            continue
        _, where = given[key]
        if where.startswith(ENVIRONMENT_PREFIX):  # a variable can only list names with commas
            values[key] = _split_at_commas(values[key])
    _check_role(values | formats, settings)
    config = Config(
        **_default_names(values) | values,
        connection=Connection(**connection),
        formats=FormatSettings(**formats),
        settings=settings,
    )
    _check_topics(config)
    if config.role == "features" or "task" in settings:  # or else the model says what it is
        config.shape.check()
    return config


def _split_at_commas(lists: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for name in ",".join(lists).split(","))


def _secret_names() -> list[str]:
    names = []
    for owner in OWNERS:
        names += [setting.name for setting in fields(owner) if setting.metadata.get("secret")]
    return names


def _read_file(path: str | os.PathLike[str] | None) -> dict[str, tuple[Any, str]]:
    """Each setting of a TOML file, with its value and where it was given."""
    if path is None:
        return {}
    with open(path, "rb") as file:
        try:
            table = tomllib.loads(file.read().decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise StreamSFMError(f"{path}: not TOML: {error}") from None
    for secret in _secret_names():
        if secret in table:
            raise StreamSFMError(
                f"{path}: {secret} does not belong in this file; use {secret}_file, or the "
                f"environment variable {ENVIRONMENT_PREFIX}{secret.upper()}"
            )
    return {key: (value, f"{path}: {key}") for key, value in table.items()}


def _default_names(values: Mapping[str, Any]) -> dict[str, Any]:
    """The names of the group and of its topics, after the first input topic."""
    topic = values["topic"][0]
    role = values.get("role", "learn")
    default_group = f"stream-sfm-{topic}" if role == "learn" else f"stream-sfm-{topic}-{role}"
    group = values.get("group", default_group)
    outputs = "features" if role == "features" else "predictions"
    return {
        "group": group,
        "output_topic": f"{topic}.{outputs}",
        "dead_letter_topic": f"{topic}.dead-letters",
        "model_topic": f"{topic}.{group}.model",
    }


def _check_role(values: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Refuse settings that the role would ignore, and demand those that it needs."""
    role = values.get("role", "learn")
    if role == "predict" and ("model" in values) == ("model_topic" in values):
        raise StreamSFMError("the role predict needs either model or model_topic")
    unused = {
        "learn": option_names(FeatureSettings),
        "predict": [*option_names(FeatureSettings), "label_topic"],
        "features": ["model", "model_topic", "label_topic", "top", "numbers", "vectors"],
    }
    for key in unused[role]:
        if key in values or key in settings:
            raise StreamSFMError(f"{key} has no meaning for the role {role}")
    if role != "features":
        Settings(**settings)
    elif values.get("output_format") == "avro":
        raise StreamSFMError("output_format avro is for predictions, not for the role features")


def _check_topics(config: Config) -> None:
    """Refuse a name that Kafka would not take, or that is used twice."""
    named = [("topic", name) for name in config.topic]
    named += [(key, getattr(config, key)) for key in _TOPIC_KEYS]
    seen: dict[str, str] = {}  # the setting that gave each name
    for key, name in named:
        if name is None or (key == "model_topic" and config.role == "features"):
            continue
        if not _TOPIC_NAME.fullmatch(name):
            raise StreamSFMError(
                f"{key} must be 1 to 249 letters, digits, dots, dashes or underscores, not {name!r}"
            )
        if seen.get(name) == key:
            raise StreamSFMError(f"the topic {name!r} is given twice")
        if name in seen:
            raise StreamSFMError(f"{seen[name]} and {key} must differ, but both are {name!r}")
        seen[name] = key

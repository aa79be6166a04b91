import re
from pathlib import Path

import pytest

from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import OWNERS, load_config
from stream_sfm.kafka.consumer.monitor import METRICS
from stream_sfm.support.options import option_names

ROOT = Path(__file__).parents[2]


def load(tmp_path, text, **overrides):
    (tmp_path / "c.toml").write_text(text)
    return load_config(tmp_path / "c.toml", {k: (v, f"--{k}") for k, v in overrides.items()})


def test_flags_override_the_environment_which_overrides_the_file(tmp_path, monkeypatch):
    for name, value in {"GROUP": "env", "THREADS": "2", "UNTIL_END": "true", "DIM": "64"}.items():
        monkeypatch.setenv(f"STREAM_SFM_{name}", value)
    text = 'topic = "t"\ngroup = "file"\nthreads = 1\nbrokers = ["a:1", "b:2"]\nheads = ["sfm"]'
    config = load(tmp_path, text, threads="3")
    assert (config.group, config.threads, config.until_end) == ("env", 3, True)
    assert config.connection.brokers == "a:1,b:2"
    assert config.settings == {"heads": "sfm", "dim": 64}
    assert (config.output_topic, config.model_topic) == ("t.predictions", "t.env.model")


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ('grop = "g"', "c.toml: grop: there is no such setting; did you mean group?"),
        ("[connection]", "c.toml: connection: there is no such setting"),
        ("threads = 1.5", "c.toml: threads must be a whole number"),
        ("threads = true", "c.toml: threads must be a whole number"),
        ("max_age = nan", "c.toml: max_age must be a number"),
        ("metrics_port = 70000", "metrics_port must be from 1 to 65,535"),
        ('role = "x"', "role must be one of learn, predict, features"),
        ("group = 5", "c.toml: group must be text"),
        ("dim = 33", "dim must be even"),
        ('output_topic = "t"', "topic and output_topic must differ"),
        ('role = "features"\ntop = 3', "top has no meaning for the role features"),
        ('registry_token = "hunter2"', "registry_token does not belong in this file"),
        ('group = "a b"', "model_topic must be 1 to 249 letters"),
        ('role = "predict"', "needs either model or model_topic"),
        ('map = "cws"', "map has no meaning for the role learn"),
        ('sasl_mechanism = "PLAIN"', "SASL needs"),
        ('sasl_password = "hunter2"', "sasl_password does not belong in this file"),
        ('brokers = "kafka://me:hunter2@host:1"', "brokers must be HOST:PORT"),
        ("= 1", "c.toml: not TOML"),
    ],
)
def test_an_error_names_the_key(tmp_path, line, error):
    with pytest.raises(StreamSFMError, match=re.escape(error)) as raised:
        load(tmp_path, f'topic = "t"\n{line}')
    assert "hunter2" not in str(raised.value)


def test_no_topic_is_dropped_however_several_are_given(tmp_path, monkeypatch):
    assert load(tmp_path, 'topic = ["a", "b"]').topic == ("a", "b")
    monkeypatch.setenv("STREAM_SFM_TOPIC", "b, c")
    config = load(tmp_path, "")
    assert (config.topic, config.output_topic) == (("b", "c"), "b.predictions")
    with pytest.raises(StreamSFMError, match="the topic 'a' is given twice"):
        load(tmp_path, "", topic=["a", "a"])


def test_a_bad_variable_or_flag_is_named(monkeypatch, capsys):
    assert main(["consume", "--topic=t", "--max-waiting=many"]) == 1
    assert "--max-waiting must be a whole number" in capsys.readouterr().err
    monkeypatch.setenv("STREAM_SFM_TLS", "perhaps")
    assert main(["consume", "--topic=t"]) == 1
    assert "STREAM_SFM_TLS must be true or false" in capsys.readouterr().err


def test_the_password_is_not_in_the_repr(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAM_SFM_SASL_PASSWORD", "hunter2")
    config = load(tmp_path, 'topic = "t"\nsasl_mechanism = "PLAIN"\nsasl_username = "me"')
    assert config.connection.client_options()["sasl_plain_password"] == "hunter2"
    assert "hunter2" not in repr(config)


def test_the_kubernetes_settings_are_valid(monkeypatch):
    assert load_config(ROOT / "deploy/kubernetes/consumer.toml", {}).connection.tls


def test_the_manual_lists_every_setting_and_metric():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    flags = {flag.replace("-", "_") for flag in re.findall(r"`--(?:\[no-])?([\w-]+)", manual)}
    without_flag = [name for name in option_names(*OWNERS) if name not in flags]
    assert [name for name in [*without_flag, *METRICS] if f"`{name}`" not in manual] == []

import asyncio
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from benchmarks.servers import running
from stream_sfm.cli.main import main
from stream_sfm.errors import RecordError
from stream_sfm.model.storage import model_file
from stream_sfm.web.serving import site
from stream_sfm.web.serving.answers import Answerer
from stream_sfm.web.serving.batcher import Batcher
from tests.web.support import LABELS, TEXTS, eventually, refusal, serving

TOKEN = "0123456789abcdef"
RECORDS = [
    {"message": text, "host": f"h{row % 3}", "size": len(text), "label": label}
    | {"tags": [label, "long"][: 1 + (len(text) > 60)]}
    for row, (text, label) in enumerate(zip(TEXTS, LABELS, strict=True))
]


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return str(path)


def trained(folder, *flags, count=200):
    log = write_lines(folder / "log.jsonl", RECORDS[:count])
    path = folder / "model.sfm"
    assert main(["replay", log, "--text", "message", "--save", str(path), *flags]) == 0
    return path


def printed(capsys, *words):
    capsys.readouterr()
    assert main(list(map(str, words))) == 0
    return list(map(json.loads, capsys.readouterr().out.splitlines()))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("served"))


@pytest.fixture(scope="module")
def client(model):
    with serving("serve", model) as running:
        yield running


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--text host --numbers size --min-probability 0.99",
        "--task multi-label --label tags",
        "--task regression --label size",
    ],
)
def test_answers_equal_those_of_predict_and_explain(tmp_path, capsys, flags):
    path, records = trained(tmp_path, *flags.split()), RECORDS[280:]
    predictions = printed(capsys, "predict", path, write_lines(tmp_path / "new.jsonl", records))
    text = json.dumps(records[0]) if "host" in flags else records[0]["message"]
    explanations = printed(capsys, "explain", path, text, "--json")
    with serving("serve", path) as client:
        assert client("/predict", records) == predictions
        assert client("/predict", records[0]) == predictions[0]
        assert client("/explain", records[:1]) == explanations
        assert client("/explain", records[0]) == explanations[0]


def test_requests_that_come_together_each_get_their_own_answer(client):
    records = [{"id": f"r{row}", "text": text} for row, text in enumerate(TEXTS[:64])]
    with ThreadPoolExecutor(16) as threads:
        answers = list(threads.map(lambda record: client("/predict", record), records))
    assert answers == client("/predict", records * 5)[:64]  # too large for the event loop
    assert client("/predict", TEXTS[0])["proba"] == answers[0]["proba"]
    assert client("/predict", []) == []


def test_a_crowd_is_gathered_again_after_requests_that_came_alone(model, monkeypatch):
    answerer = Answerer(model_file.load(model))
    expected = answerer.predict([[text] for text in TEXTS[:80]])
    monkeypatch.setattr(answerer, "predict", Mock(wraps=answerer.predict))
    batcher = Batcher(lambda: answerer)

    async def ask():
        alone = [await batcher.predict([text], len(text)) for text in TEXTS[:20]]
        crowd = [batcher.predict([text], len(text)) for text in TEXTS[20:80]]
        return alone + await asyncio.gather(*crowd)

    assert asyncio.run(ask()) == expected
    (last_block,) = answerer.predict.call_args.args
    assert len(last_block) > 40


def test_min_probability_can_be_given_to_the_server(model, client):
    answers = client("/predict", TEXTS[200:])
    expected = [one["prediction"] if max(one["proba"].values()) >= 0.9 else None for one in answers]
    assert 0 < expected.count(None) < len(expected)
    with serving("serve", model, "--min-probability", 0.9) as careful:
        assert [one["prediction"] for one in careful("/predict", TEXTS[200:])] == expected


def test_a_bad_request_does_not_fail_those_in_its_block(model):
    answerer = Answerer(model_file.load(model).with_settings({"max_length": 5}))
    first, bad, last = answerer.predict([["a", "b"], ["c", "too long"], ["d"]])
    assert isinstance(bad, RecordError)
    assert str(bad).startswith("record 2: the text has 8 symbols")
    assert [first, last] == answerer.predict([["a", "b"], ["d"]])
    assert [json.loads(one)["id"] for one in first + last] == [1, 2, 1]


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/predict", b"{", 400, "not JSON"),
        ("/predict", b"", 400, "not JSON"),
        ("/predict", b'"\xff"', 400, "not UTF-8"),
        ("/predict", b"[" * 100_000, 400, "nested too deeply"),
        ("/predict", {"body": "a"}, 400, "no text (message)"),
        ("/predict", [{"text": "a"}, 5], 400, "record 2: the record is a number"),
        ("/predict", {"text": ["a"]}, 400, "the text is a list"),
        ("/predict", {"text": "a", "id": {}}, 400, "the id is an object"),
        ("/predict", ["a"] * 10_001, 413, "the limit is 10,000"),
        ("/explain", ["a"] * 101, 413, "the limit is 100"),
        ("/explain", {"id": 1}, 400, "no text"),
        ("/explain?label=none", "a", 400, "no class 'none'"),
        ("/predict", None, 405, "Not Allowed"),
        ("/nowhere", None, 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_gets_its_cause(client, path, body, status, cause):
    reply = client.ask(path, body)
    assert reply.status == status
    assert cause in reply.body["error"]


def test_a_large_body_is_refused_whether_or_not_it_is_announced(client, monkeypatch):
    assert client.ask("/predict", b"", {"Content-Length": str(17 << 20)}).status == 413
    monkeypatch.setattr(site, "MAX_PREDICT_BYTES", 100)
    assert client.ask("/predict", iter([b" " * 60, b" " * 60])).status == 413


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
    ],
)
def test_other_sites_are_refused(client, headers, status):
    assert client.ask("/predict", "a", headers).status == status
    assert client.ask("/metrics", None, headers).status == status


def test_a_token_is_needed_for_all_but_health(model, monkeypatch):
    monkeypatch.setenv("STREAM_SFM_TOKEN", TOKEN)
    with serving("serve", model) as client:
        assert client("/healthz") == "ok\n"
        assert client.ask("/metrics").status == 401
        for given, status in [("", 401), (f"Bearer {TOKEN}0", 401), (f"bearer {TOKEN}", 200)]:
            headers = {"Authorization": given, "Host": "models.example"}
            assert client.ask("/predict", "a", headers).status == status


def test_mistakes_at_start(model, client, tmp_path, capsys):
    assert "needs a token" in refusal(capsys, "serve", tmp_path / "none.sfm", "--host", "0.0.0.0")
    (tmp_path / "token").write_text("hunter2\n")
    said = refusal(capsys, "serve", model, "--token-file", tmp_path / "token")
    assert "at least 16" in said and "hunter2" not in said
    assert "No such file" in refusal(capsys, "serve", tmp_path / "none.sfm")
    assert "give MODEL" in refusal(capsys, "serve")
    assert "not both" in refusal(capsys, "serve", model, "--brokers", f"127.0.0.1:{client.port}")
    assert main(["serve", str(model), "--port", str(client.port)]) == 1
    assert "choose another with --port" in capsys.readouterr().err


def test_a_replaced_file_is_loaded_and_a_damaged_one_is_not(tmp_path):
    path = trained(tmp_path, count=50)
    with serving("serve", path) as client:
        before = client("/predict", TEXTS[0])
        path.write_bytes(path.read_bytes()[:100])
        eventually(lambda: "stream_sfm_model_stale 1.0" in client("/metrics"))
        assert client("/predict", TEXTS[0]) == before
        trained(tmp_path, count=100)
        eventually(lambda: "stream_sfm_model_stale 0.0" in client("/metrics"))
        assert client("/predict", TEXTS[0]) != before
        metrics = client("/metrics")
    assert "stream_sfm_records_learned 100.0" in metrics
    assert 'stream_sfm_http_requests_total{route="/predict",status="200"} 3.0' in metrics


def test_a_warning_that_a_client_causes_again_and_again_is_summed_up(model, capfd):
    with running("serve", model) as client:  # a process of its own, with a log of its own
        for _ in range(5):
            with socket.create_connection(("127.0.0.1", client.port)) as link:
                link.sendall(b"no HTTP at all\r\n\r\n")
                assert link.recv(1000).startswith(b"HTTP/1.1 400")
    first, summary = (line for line in capfd.readouterr().err.splitlines() if "HTTP" in line)
    assert summary.startswith("4 more times in")
    assert summary.endswith(first)

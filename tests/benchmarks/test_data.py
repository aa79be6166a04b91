"""The builder of the benchmarks' data, on small synthetic repositories."""

import dataclasses
import gzip
import hashlib
import json
import random
import subprocess

import pytest

import benchmarks.data
from benchmarks.data import records, streams
from benchmarks.data.__main__ import main
from benchmarks.data.build import DataSet, check, data_sets

SMS = [f'{"spam" if n % 3 else "ham"}\tsays "{n}' for n in range(9)]
ISSUES = {
    "data/issues_train.csv": "repo,created_at,label,title,body\n"
    'a/b,1970-01-01 00:02:00,bug,ask @some-one,"me@example.com\r\nin /home/me/x"\n',
    "data/issues_test.csv": "repo,created_at,label,title,body\na/b,1970-01-01 00:01:00,idea,é,\n",
}


def git(folder, *words):
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", "-C", folder, *settings, *words], text=True).strip()


def commit(folder, files):
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(text.encode())
    git(folder, "init", "-q")
    git(folder, "add", ".")
    git(folder, "commit", "-qm", "data")
    return git(folder, "rev-parse", "HEAD")


def sha256(lines):
    return hashlib.sha256("".join(f"{line}\n" for line in lines).encode()).hexdigest()


@pytest.fixture
def sms(tmp_path):
    shuffled = SMS.copy()
    random.Random(0).shuffle(shuffled)
    pinned = commit(tmp_path / "clones/owner/sms", {"SMSSpamCollection": "\r\n".join(SMS)})
    return DataSet(
        "sms_spam", "its authors", "owner/sms", pinned, sha256(["label\ttext", *shuffled])
    )


@pytest.fixture
def run(tmp_path):
    def run(*sets, source=("--clones", tmp_path / "clones")):
        words = ["--into", tmp_path / "cache", *source]
        return main({each.name: each for each in sets}, list(map(str, words)))

    return run


@pytest.mark.parametrize("fetch", [False, True])
def test_the_pinned_commit_is_built_credited_and_read(
    sms, run, fetch, tmp_path, capsys, monkeypatch
):
    commit(tmp_path / "clones/owner/sms", {"SMSSpamCollection": "ham\ta later version"})
    assert (
        run(sms, **({"source": ["--host", (tmp_path / "clones").as_uri()]} if fetch else {})) == 0
    )
    assert "its authors, by way of owner/sms" in capsys.readouterr().out
    monkeypatch.setattr(benchmarks.data, "DATA", tmp_path / "cache")
    texts, labels = benchmarks.data.read_stream("sms_spam")
    assert sorted(map("\t".join, zip(labels, texts, strict=True))) == sorted(SMS)


def test_records_are_masked_and_put_in_time_order(run, tmp_path):
    commit(tmp_path / "clones/issues", ISSUES)
    masked = {"title": "ask @user", "body": "<email>\nin /home/user/x"}
    expected = [
        {"title": "é", "body": "", "repo": "a/b", "time": 60, "label": "idea"},
        {**masked, "repo": "a/b", "time": 120, "label": "bug"},
    ]
    checksum, absent_commit = sha256(map(json.dumps, expected)), "1" * 40
    issues = DataSet("github_issues", "", "owner/issues", absent_commit, checksum, masked=True)
    assert run(issues) == 0
    with gzip.open(issues.path(tmp_path / "cache")) as file:
        assert list(map(json.loads, file)) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sha256": "0" * 64}, "SHA-256 is"),
        ({"repository": "owner/other"}, "no clone of owner/other"),
        ({"repository": "x/owner"}, "not a git repository"),
        ({"name": "dna_splice"}, "data/splice.txt"),
    ],
)
def test_a_failure_is_named_and_writes_nothing(sms, run, change, message, tmp_path, capsys):
    assert run(dataclasses.replace(sms, **change)) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "cache").exists()


def test_a_source_of_another_layout_does_not_stop_the_other_sets(sms, run, tmp_path, capsys):
    pinned = commit(tmp_path / "clones/splice", {"data/splice.txt": "no commas"})
    assert run(DataSet("dna_splice", "", "owner/splice", pinned, ""), sms) == 1
    assert "not laid out as expected" in capsys.readouterr().err
    assert sms.path(tmp_path / "cache").exists()


@pytest.mark.parametrize(
    "damage", [b"not gzip", gzip.compress(b"other", mtime=0), gzip.compress(b"x", mtime=0)[:-4]]
)
def test_what_is_there_is_checked_and_never_replaced(sms, run, damage, tmp_path, capsys):
    assert run(sms) == 0
    assert run(sms, source=["--clones", tmp_path / "nowhere"]) == 0
    sms.path(tmp_path / "cache").write_bytes(damage)
    assert run(sms) == 1
    assert "fails its checksum" in capsys.readouterr().err
    assert sms.path(tmp_path / "cache").read_bytes() == damage


def test_the_folder_is_the_named_one_or_one_beside_the_checkout_or_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(benchmarks.data, "__file__", tmp_path / "clone/benchmarks/data/__init__.py")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("STREAM_SFM_DATA", raising=False)
    assert benchmarks.data._folder() == tmp_path / "stream-sfm/data"
    (tmp_path / "shared/data").mkdir(parents=True)
    assert benchmarks.data._folder() == tmp_path / "shared/data"
    monkeypatch.setenv("STREAM_SFM_DATA", str(tmp_path))
    assert benchmarks.data._folder() == tmp_path


def test_each_listed_set_has_one_recipe():
    assert [hasattr(streams, name) + hasattr(records, name) for name in data_sets()] == [1] * 27


def test_the_real_data_has_the_listed_checksums(data):
    for data_set in data_sets().values():
        check(data_set, data)

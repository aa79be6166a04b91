from pathlib import Path

import pytest

from stream_sfm.errors import StreamSFMError
from tests.files.reading import read_paths
from tests.files.tickets import TICKETS


def write(folder, files):
    for name, content in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("a") as file:
            file.write(content)
    return [folder]


def test_a_folder_a_class(tmp_path):
    files = [(f"{label}/{n}.txt", f"{text}\nbye\n") for n, (label, text) in enumerate(TICKETS)]
    paths = write(tmp_path, [*files, ("README.md", "about"), ("billing/.DS_Store", "x")])
    found = read_paths(paths)
    assert sorted(found.records) == sorted((label, f"{text}\nbye") for label, text in TICKETS)
    assert [Path(one).parent.name for one in found.column("ids")] == found.column("labels")
    assert len(read_paths([tmp_path / "billing"], need_labels=None).records) == 8


@pytest.mark.parametrize(
    ("ending", "layout"), [("txt", "{}\n"), ("jsonl", '{{"text": "{}"}}\n'), ("csv", '"{}"\n')]
)
def test_a_file_a_class(tmp_path, ending, layout):
    paths = write(tmp_path, [(f"{label}.{ending}", layout.format(text)) for label, text in TICKETS])
    assert sorted(read_paths(paths).records) == sorted(TICKETS)
    assert sorted(read_paths(list(tmp_path.iterdir()), "--label-from=file").records) == sorted(
        TICKETS
    )


@pytest.mark.parametrize(
    "names",
    [
        ["train.txt", "test.txt"],
        ["part-0001", "part-0002"],
        ["app.log", "db.log"],
        ["train/1.txt", "test/2.txt"],
        ["2024-03-01/a.txt", "2024-03-02/b.txt"],
        ["train/ham/1.txt", "train/spam/2.txt"],
    ],
)
def test_names_that_are_no_classes_are_asked_about(tmp_path, names):
    with pytest.raises(StreamSFMError, match="--label-from"):
        read_paths(write(tmp_path, [(name, "some words\n") for name in names]))


@pytest.mark.parametrize("names", [["part-0.csv", "part-1.csv"], ["north.csv", "south.csv"]])
def test_tables_in_a_folder_keep_their_own_labels(tmp_path, names):
    paths = write(tmp_path, [(name, "text,label\none,a\ntwo,b\n") for name in names])
    assert read_paths(paths).records == [("a", "one"), ("b", "two")] * 2


@pytest.mark.parametrize(
    ("ending", "layout"), [("jsonl", '{{"text": "{}"}}\n'), ("csv", 'text\n"{}"\n')]
)
@pytest.mark.parametrize(
    ("key", "flags"), [("label", []), ("team", []), ("team", ["--label=team"])]
)
def test_a_folder_named_by_key_and_value_is_a_column(tmp_path, ending, layout, key, flags):
    files = [
        (f"day=2024-03-0{n % 2 + 1}/{key}={label}%20desk/part-0.{ending}", layout.format(text))
        for n, (label, text) in enumerate(TICKETS)
    ]
    found = read_paths(write(tmp_path, files), *flags)
    assert sorted(found.records) == sorted((f"{label} desk", text) for label, text in TICKETS)


def test_such_a_column_may_be_a_field_and_gives_way_to_the_files_own(tmp_path):
    names = ["size=3/a.csv", "size=__HIVE_DEFAULT_PARTITION__/a.csv"]
    paths = write(tmp_path, [(name, "text,team\nthe lamp is broken,a\n") for name in names])
    assert read_paths(paths).column("labels") == ["a", "a"]
    found = read_paths(paths, "--numbers=size")
    assert str([block.numbers.item() for block in found.blocks]) == "[3.0, nan]"


def test_plain_files_take_the_value_as_their_class(tmp_path):
    paths = write(tmp_path, [("label=ham/1.txt", "hello"), ("label=spam/2.txt", "win")])
    assert read_paths(paths).records == [("ham", "hello"), ("spam", "win")]

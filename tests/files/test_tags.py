"""Tags in files. All the data is synthetic."""

import csv
import io
import json

import pytest

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.labels import unpack_tags
from tests.files.reading import json_lines, read

NAMES = ["fish", "meat", "rice"]
SETS = [["fish"], ["meat", "rice"], ["fish", "meat"], ["rice"]] * 6


def table(rows, header=("tags",)):
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(["text", *header])
    writer.writerows([f"a dish for day {n}", *row] for n, row in enumerate(rows))
    return file.getvalue()


def tags(content, *flags, name="t.csv"):
    labels = read(content, name, "--task=multi-label", *flags).column("labels")
    return [label and unpack_tags(label) for label in labels]


def present(content, *flags, name="t.csv"):
    return [found and list(found.present) for found in tags(content, *flags, name=name)]


def flag_table(yes, no):
    return table([[yes if name in some else no for name in NAMES] for some in SETS], NAMES)


@pytest.mark.parametrize(
    "spell",
    [
        lambda some: " ".join(f"<{tag}>" for tag in some),
        lambda some: f"c({json.dumps(some)[1:-1]})" if len(some) > 1 else some[0],
        lambda some: "[" + ", ".join(f"np.str_({tag!r})" for tag in some) + "]",
        lambda some: f"array({some}, dtype='<U4')",
        lambda some: f"frozenset({set(some)})",
        lambda some: json.dumps([{"id": len(tag), "name": tag} for tag in some]),
    ],
)
def test_lists_as_programs_print_them(spell, caplog):
    assert present(table([spell(some)] for some in SETS)) == SETS
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_given_separator_keeps_the_angle_brackets():
    assert present(table([["<a> <b>"]]), "--tag-separator= ") == [["<a>", "<b>"]]


def test_numbered_and_empty_lists():
    cells = ["[3 1]", "[ 2 10]", "set()", "character(0)", "[0 1]"]
    assert present(table([cell] for cell in cells)) == [["1", "3"], ["10", "2"], [], [], ["0", "1"]]


@pytest.mark.parametrize("width", [2, 3])
def test_a_list_of_flags_gives_tags_by_position(width):
    rows = [[int(name in some) for name in NAMES[:width]] for some in SETS]
    expected = [[str(place) for place, flag in enumerate(row) if flag] for row in rows]
    content = json_lines({"text": "a dish", "labels": row} for row in rows)
    assert present(content, name="t.jsonl") == expected
    for spell in (str, lambda row: " ".join(map(str, row)), lambda row: str(row).replace(",", ".")):
        assert present(table([spell(row)] for row in rows)) == expected


@pytest.mark.parametrize(("yes", "no"), [("1", ""), ("1", "-1")])
def test_without_any_zero_the_other_value_is_absent(yes, no, caplog):
    found = tags(flag_table(yes, no))
    assert [(list(one.present), one.unknown) for one in found] == [(some, ()) for some in SETS]
    assert "is read as absent" in caplog.text
    assert tags(flag_table(yes, no), f"--missing-label={no}")[0].unknown == ("meat", "rice")


def test_a_zero_after_that_guess_stops():
    content = flag_table("1", "") + "a stew,1,,\n" * 30_000 + "a soup,1,0,\n"
    with pytest.raises(StreamSFMError, match="--absent-label='' or --missing-label=''"):
        tags(content)


def test_minus_one_beside_zero_is_unknown(caplog):
    content = flag_table("1", "0") + "a stew,1,0,-1\n"
    assert tags(content)[-1] == (("fish",), ("rice",), ("meat",))
    assert "--missing-label=-1" in caplog.text
    assert tags(content, "--absent-label=-1")[-1].absent == ("meat", "rice")


def test_an_odd_cell_costs_its_row_and_not_its_tag():
    content = flag_table("1", "0") + "a stew,#N/A,1.00E+00,0\nTotal,12,13,12\n"
    found = read(content, "t.csv", "--task=multi-label")
    assert unpack_tags(found.column("labels")[-1]) == (("meat",), ("fish",), ("rice",))
    assert list(found.reasons) == [27]


def test_a_row_above_the_names_may_name_their_groups():
    assert present("Dish,Contents,,\n" + flag_table("1", "0").replace("text,", "dish,")) == SETS


def test_several_columns_may_hold_names():
    content = table([[*some, ""][:2] for some in SETS] + [["", ""]], ["first", "second"])
    assert present(content, "--label=first", "--label=second") == [*SETS, None]


def test_a_cell_may_stand_for_no_tags():
    content = table([["fish|rice"], ["none"], [""]])
    assert present(content, "--absent-label=none") == [["fish", "rice"], [], None]
    assert present(content, "--absent-label=")[-1] == []


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (["NA", "fish"], "add --missing-label NA"),
        (["Vector(fish, rice)", "fish"], "'Vector(fish' counts as one tag"),
        (['["fish;rice"]', '["fish"]'], "'fish;rice' counts as one tag"),
        (["fish", "Fish"], "differ only by case, and count as two tags"),
        (["[]"], "Every label is an empty set"),
        (["0110", "1000"], "all made of 0 and 1"),
        (["food|fish", "food|rice"], "No record lacks the tag 'food'"),
        (["fish|rice"] + [""] * 11, "Only 20 of the 240 records have a label"),
    ],
)
def test_tags_that_look_absurd_get_a_warning(cells, warning, caplog):
    tags(table([cell] for cell in cells * 20))
    assert warning in caplog.text


def test_an_object_without_a_name_is_refused_with_the_cure():
    content = json_lines({"text": "a dish", "tags": [tag]} for tag in ("fish", {"id": 3}))
    assert "list of their names" in read(content, "t.jsonl", "--task=multi-label").reasons[2]

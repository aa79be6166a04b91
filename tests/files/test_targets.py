"""Numbers in files. All the data is synthetic."""

from decimal import Decimal

import pyarrow
import pytest

from stream_sfm.errors import StreamSFMError
from tests.files.formats.test_binary_files import as_parquet
from tests.files.formats.test_other_formats import workbook
from tests.files.reading import read, read_paths

REGRESSION = "--task=regression"
PRICES = [17 + 97 * n for n in range(40)]


def table(cells, header="text;price"):
    return f"{header}\n" + "".join(f"old oak chair {n};{cell}\n" for n, cell in enumerate(cells))


def targets(content, *flags, name="t.csv"):
    return [float(label) for label in read(content, name, REGRESSION, *flags).column("labels")]


@pytest.mark.parametrize("form", ["${:,.2f}", "{:,}", "{:,}+", "{},00 €"])
@pytest.mark.parametrize("header", ["text;price", "item;cost"])
def test_a_column_of_written_numbers_is_found_and_read(form, header):
    assert targets(table(map(form.format, PRICES), header)) == PRICES


def test_points_between_thousands_need_the_flag(caplog):
    content = table(f"{price:,}".replace(",", ".") for price in PRICES)
    assert targets(content, "--decimal-mark=comma") == PRICES
    assert "--decimal-mark" not in caplog.text
    assert targets(content)[-1] == 3.8
    assert "add --decimal-mark comma" in caplog.text


def test_an_ambiguous_column_fails():
    with pytest.raises(StreamSFMError, match="3 in which the label is written like '1,200'"):
        targets(table(["5", "1,200", "7", "2,400", "3,100"]))


def test_another_column_settles_an_ambiguous_one():
    found = read(table(["1.200;2,5"], "text;price;size"), "t.csv", REGRESSION, "--numbers=size")
    assert found.column("labels") == ["1200"]


def test_each_file_has_its_own_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text(table(["1.200", "2,5"]))
    (tmp_path / "b.csv").write_text(table(["1,200", "2.5"]))
    found = read_paths([tmp_path / "a.csv", tmp_path / "b.csv"], REGRESSION)
    assert found.column("labels") == ["1200", "2.5"] * 2


def test_a_typed_number_is_not_read_again():
    content = workbook(s=[["text", "price"], ["a chair", 1.779], ["a lamp", "1.779"]])
    assert targets(content, "--decimal-mark=comma", name="t.xlsx") == [1.779, 1779]
    decimals = pyarrow.table({"text": ["a chair"], "price": [Decimal("1.779")]})
    assert targets(as_parquet(decimals), "--decimal-mark=comma", name="t.parquet") == [1.779]


@pytest.mark.parametrize("other", ["year", "category"])
def test_of_two_columns_of_numbers_neither_is_guessed(other):
    content = table((f"{n % 5};${n}.50" for n in range(30)), f"text;{other};price")
    with pytest.raises(StreamSFMError, match=f"the label could be '{other}' or 'price'"):
        targets(content)


def test_a_number_field_is_read_as_people_write_it(caplog):
    content = table((f"{cell};a" for cell in ["44%", "#N/A"] * 30), "text;discount;label")
    found = read(content, "t.csv", "--numbers=discount")
    assert str(found.blocks[0].numbers[:2, 0].tolist()) == "[0.44, nan]"
    with pytest.raises(StreamSFMError, match="every row was rejected"):
        read(content.replace("44%", "big").replace("#N/A", "small"), "t.csv", "--numbers=discount")
    assert "none of the first" not in caplog.text


@pytest.mark.parametrize("far", [sum(PRICES), -99_999])
def test_a_far_target_is_named_and_can_be_left_out(far, caplog):
    targets(table(PRICES))
    assert "far from" not in caplog.text
    targets(table([*PRICES, far]))
    assert f"line 42: the target {far} is far from all the others" in caplog.text
    found = read(table([*PRICES, far]), "t.csv", REGRESSION, f"--missing-label={far}")
    assert found.column("labels")[-1] is None


def test_losing_all_the_large_targets_fails():
    rows = (f"{n};{'big' if n > 88 else n}" for n in range(100))
    with pytest.raises(StreamSFMError, match="all 11 rows with a target above 88"):
        targets(table(rows, "text;price;size"), "--numbers=size", "--label=price")

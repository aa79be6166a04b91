import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import RecordError
from stream_sfm.records.number_columns import NumberColumn
from stream_sfm.records.numbers import read_number, read_vector
from stream_sfm.records.written_numbers import written_number


def read(*batches, **known):
    """The last batch's numbers and its faults, as a file gives them."""
    column = NumberColumn("the price", **known)
    for batch in batches:
        faults = {}
        if in_doubt := column.study(batch):
            column.guess(in_doubt, None)
        values = column.numbers(batch, faults)
    return list(map(read_number, values)), faults


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,779.28", 1779.28),
        ("$250,000", 250_000),
        ("-£5", -5),
        ("$-5", -5),
        ("($1,200.50)", -1200.5),
        ("12.50-", -12.5),
        ("\u22123.5", -3.5),
        ("1.779,28\u00a0€", 1779.28),
        ("R$ 1.234.567", 1_234_567),
        ("1\u202f779,28 zł", 1779.28),
        ("CHF 1'779.50", 1779.5),
        ("Rs. 12,34,567", 1_234_567),
        ("1,2345,6789円", 123_456_789),
        ("Rs.500", 500),
        ("$.50", 0.5),
        ("25,-", 25),
        ("－２００５．７", -2005.7),
        ("0,779", 0.779),
        ("1,2345", 1.2345),
        ("1,5E+03", 1500),
        ("44%", 0.44),
        ("7,5 %", 0.075),
        ("1,000,000+", 1_000_000),
        ("#N/A", None),
        ("#DIV/0!", None),
    ],
)
def test_a_number_that_shows_its_own_form(text, number):
    assert read([text]) == ([number], {})


@pytest.mark.parametrize(
    "text",
    [
        "1,23,4",
        "1.2.3",
        "1,234 567",
        "10-20",
        "--5",
        "(5",
        "5k",
        "ABC123",
        "USD.50",
        "$5%",
        "2024-03-14",
    ],
)
def test_what_only_looks_like_a_number(text):
    assert written_number(text) is None


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["{}", "${}", "{} €", "EUR {}"]),
)
def test_money_is_read_back(cents, marks, form):
    spelling = str.maketrans(",.", marks)
    texts = [form.format(f"{amount / 100:,.2f}".translate(spelling)) for amount in cents]
    assert read(texts) == ([amount / 100 for amount in cents], {})


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_plain_numbers_stay_as_they_are(numbers):
    texts = list(map(repr, numbers))
    assert read(texts) == read(texts, texts) == (numbers, {})


@given(st.text("0123456789.,' -+()$%eE€", max_size=12))
def test_any_text_is_a_number_or_is_refused(text):
    try:
        (number,), faults = read([text])
    except RecordError:
        return
    assert number is None or (isinstance(number, float) and not faults)


def test_other_values_settle_an_ambiguous_one():
    assert read(["1.779", "3,5"])[0] == read(["1,779", "3.5"])[0] == [1779, 3.5]
    assert read(["3,5"], ["1.779"])[0] == [1779]
    assert read(["1,779", "3,5"])[0] == [1.779, 3.5]


def test_an_ambiguous_column_names_the_flag():
    numbers, faults = read(["1,779", "2,500"])
    assert numbers == [None, None]
    assert "may be 1779 or 1.779; say which with --decimal-mark" in faults[0]
    assert read(["1,779"], given="point")[0] == [1779]
    assert read(["1,779"], given="comma")[0] == [1.779]


def test_many_groups_of_three_get_a_warning(caplog):
    assert read([f"1,{n}" for n in range(100, 120)] + ["17"])[0][0] == 1100
    assert "is read as separating thousands" in caplog.text
    assert read([f"1.{n}" for n in range(100, 120)] + ["17"])[0][0] == 1.1
    assert "if the point separates thousands, add --decimal-mark comma" in caplog.text


def test_a_column_has_one_decimal_mark():
    assert list(read(["1.5", "2.5", "3,5"])[1]) == [2]
    assert list(read(["1.779"], ["3,5"])[1]) == [0]  # the first was read as a fraction
    assert "as --decimal-mark says" in read(["1.5"], given="comma")[1][0]


def test_the_mark_of_the_training_gives_way_to_the_column():
    assert read(["1.779"], expected="comma")[0] == read(["1,779"], expected="point")[0] == [1779]
    assert read(["1.779", "0.5"], expected="comma")[0] == [1.779, 0.5]


@pytest.mark.parametrize("texts", [["$5", "€7"], ["5%", "7"], ["7", "5%"]])
def test_mixed_units_get_a_warning(texts, caplog):
    read(["$5", "7", "0"])
    read(["5%", "0"])
    assert "mixes" not in caplog.text
    read(texts)
    assert "The price mixes units" in caplog.text


def test_in_a_stream_no_number_depends_on_another():
    column, faults = NumberColumn("the price"), {}
    numbers = column.numbers(["1.779", "1,779", "3,5", "2.5", b"$7", "1.779"], faults)
    assert numbers == [1.779, None, 3.5, 2.5, 7, None]
    assert list(faults) == [1, 5]


def test_a_lone_value_is_read_only_with_a_decimal_point():
    assert read_number("$1,779.28") == 1779.28
    with pytest.raises(RecordError):
        read_number("1,779")


def test_a_vector_may_have_decimal_commas():
    assert read_vector("0,5 2,25").tolist() == read_vector("0,5; 2,25").tolist() == [0.5, 2.25]
    assert read_vector("1,2, 3").tolist() == [1, 2, 3]

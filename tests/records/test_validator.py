import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_sfm.errors import RecordError
from stream_sfm.records.fields import Fields
from stream_sfm.records.shape import Shape
from stream_sfm.records.validator import Validator, convert
from stream_sfm.records.values import read_id, read_label

VALUES = st.sampled_from([True, 1, 1.0, "1", b"1", False, 0, 0.0, None, "", ["1"], {}])


@pytest.mark.parametrize("step", [1, -1])
def test_true_and_one_are_not_taken_for_each_other(step):
    values = [True, 1, 0, False][::step]
    expected = ["true", "1", "0", "false"][::step]
    columns = {"text shop": values, "text title": [None] * 4, "label": values, "id": values}
    fields = Fields(("shop", "title"))
    block = Validator(Shape(fields)).block(columns, 4, {})
    assert block.labels == expected
    assert list(map(str, block.ids)) == expected
    assert [fields.by_name(record)["shop"] for record in block.records] == expected


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(VALUES, max_size=4), st.sampled_from([read_label, read_id]))
def test_a_column_is_read_as_its_values_are_one_by_one(values, read):
    expected, reasons, faults = [], {}, {}
    for row, value in enumerate(values):
        try:
            expected.append(read(value))
        except RecordError as error:
            expected.append(None)
            reasons[row] = str(error)
    assert (convert(values, read, faults), faults) == (expected, reasons)

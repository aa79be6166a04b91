import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.writers import ClassNumbers, open_features

READERS = {
    "npy": np.load,
    "npz": lambda path: sparse.load_npz(path).toarray(),
    "libsvm": lambda path: load_svmlight_file(
        path, n_features=3, dtype=np.float32, zero_based=False
    )[0].toarray(),
}
values = st.just(0) | st.floats(allow_nan=False, allow_infinity=False, width=32)
blocks = arrays(np.float32, st.tuples(st.integers(1, 12), st.just(3)), elements=values)


@pytest.mark.parametrize("ending", READERS)
@given(st.lists(blocks, max_size=3), st.sampled_from([np.asarray, sparse.csr_matrix]))
def test_rows_read_back_exactly(tmp_path_factory, ending, parts, kind):
    path = str(tmp_path_factory.getbasetemp() / f"rows.{ending}")
    with open_features(path, 3) as writer:
        for part in parts:
            writer.write(kind(part), [b"1"] * len(part))
    assert np.array_equal(READERS[ending](path), np.concatenate([np.empty((0, 3)), *parts]))


@pytest.mark.parametrize("ending", READERS)
def test_a_failed_run_leaves_nothing(tmp_path, ending):
    with pytest.raises(KeyboardInterrupt), open_features(str(tmp_path / f"x.{ending}"), 3) as out:
        out.write(np.ones((1, 3), np.float32), [b"1"])
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_numbers_stand_for_themselves_and_names_ignore_the_order_of_arrival():
    labels = ["spam", "-1", "+1", "2.5", "nan", "ham"]
    forwards = list(map(ClassNumbers(None).number, labels))
    assert forwards == list(map(ClassNumbers(None).number, labels[::-1]))[::-1]
    assert forwards[1:4] == [b"-1", b"+1", b"2.5"]
    assert len({int(forwards[i]) for i in (0, 4, 5)}) == 3


def test_two_labels_never_share_a_number():
    numbers = ClassNumbers(None)
    numbers.number("7")
    with pytest.raises(StreamSFMError, match="'7' and '007' would both be"):
        numbers.number("007")


def test_listed_classes_count_from_zero():
    numbers = ClassNumbers(["ham", "1.0"])
    assert [numbers.number("1"), numbers.number("ham")] == [b"1", b"0"]
    with pytest.raises(RecordError, match="'spam' is not among"):
        numbers.number("spam")


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_the_compiled_lines_agree_with_plain_ones(tmp_path, kind):
    rows, labels = np.zeros((3, 100_001), np.float32), [b"1", b"-2.5", b"0"]
    rows[0, [0, 8, 9, 99, 99_999]], rows[2, 100_000] = [0.5, -1, 2.25, 3, 4], 7
    with open_features(str(tmp_path / "x.libsvm"), rows.shape[1]) as writer:
        writer.write(kind(rows), labels)
    assert (tmp_path / "x.libsvm").read_text().splitlines() == [
        " ".join([label.decode(), *(f"{at + 1}:{row[at]}" for at in row.nonzero()[0])])
        for label, row in zip(labels, rows, strict=True)
    ]

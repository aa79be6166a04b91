import random

import pytest

from benchmarks.data import read_stream
from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.words import doubt_about_first_word
from tests.files.reading import read
from tests.files.tickets import TICKETS


def lines(layout, records=TICKETS):
    return "".join(layout.format(label=label, text=text) + "\n" for label, text in records)


@pytest.mark.parametrize("records", [TICKETS, [one for one in TICKETS if one[1][:3] != "my "]])
def test_a_label_at_the_end_is_asked_about_and_then_read(records):
    content = lines("{text} {label}", records)
    with pytest.raises(StreamSFMError, match="--label -1  gives label 'billing', leaving 'payment"):
        read(content)
    assert read(content, "t", "--label", "-1").records == records


@pytest.mark.parametrize(
    "names",
    [
        "billing network account",
        "0 1 -1",
        "it my he",
        "IT HR Legal",
        "I W E",
        "yes no maybe",
        "sun rain snow",
        "[INFO] [WARN] [ERROR]",
        "DESC:def LOC:city NUM:date",
        "120455 330012 998877",
        "1.1.1.1 2.7.11.1 3.4.21.4",
        "hello bye order",
        "ERROR WARN ok",
    ],
)
def test_a_label_at_the_start_needs_no_flag(names):
    records = [(names.split()[n % 3], text) for n, (_, text) in enumerate(TICKETS)]
    assert read(lines("{label} {text}", records)).records == records


def test_prose_in_any_language_has_no_label():
    draw = random.Random(0)
    words = ["".join(draw.choices("абвгдеж", k=draw.randint(2, 7))) for _ in range(300)]
    weights = [1 / rank for rank in range(1, 301)]
    prose = "".join(" ".join(draw.choices(words, weights, k=8)) + "\n" for _ in range(300))
    with pytest.raises(StreamSFMError, match="start of a sentence"):
        read(prose)


@pytest.mark.parametrize("name", ["sms_spam", "trec6", "banking77", "reviews_music", "log_bgl_2k"])
def test_public_texts_have_a_label_only_if_it_is_put_before_them(data, name):
    texts, labels = (column[:1000] for column in read_stream(name))
    assert doubt_about_first_word([text for text in texts if text])
    assert not doubt_about_first_word(list(map(" ".join, zip(labels, texts, strict=True))))


@pytest.mark.parametrize(
    "header",
    [
        "sp|X{n}|DEMO Putative kinase {n} OS=Demo species OX=1",
        "NM_{n}.1 Demo species kinase (DK{n}), mRNA",
        "WP_{n} hypothetical protein",
        "seq{n} Escherichia coli",
        "read{n} 1:N:0:ACGT",
    ],
)
def test_a_description_is_no_label(header):
    content = "".join(f">{header.format(n=n)}\nMKV\n" for n in range(24))
    with pytest.raises(StreamSFMError, match="--label-pattern"):
        read(content)
    assert set(read(content, need_labels=False).column("labels")) == {None}


@pytest.mark.parametrize(
    ("rest", "label"), [("pos test", "pos"), ("pos len=3 from=x", "pos"), ("a.1.1 a b c", "a.1.1")]
)
def test_a_label_may_have_details_after_it(rest, label):
    assert read(f">s1 {rest}\nMKV\n").records == [(label, "MKV")]


@pytest.mark.parametrize("names", ["0 1 2", "ok bad odd"])
@pytest.mark.parametrize("stamp", ["Jun 30 10:00:00", "2024-03-01 10:00:00", "240301 100000"])
def test_a_label_may_stand_before_a_log_line(names, stamp):
    records = [(names.split()[n % 3], f"{stamp} {text}") for n, (_, text) in enumerate(TICKETS)]
    assert read(lines("{label} {text}", records)).records == records


def test_a_last_word_that_recurs_by_chance_is_no_label():
    records = [("abc"[n % 3], f"GET /{n} {[200, 404][n % 2]}") for n in range(24)]
    assert read(lines("{label} {text}", records)).records == records


def test_too_few_lines_to_tell_get_a_warning(caplog):
    assert len(read("refund order 5\nwifi is slow\nreset my password\n").records) == 3
    assert "no first word recurs" in caplog.text

"""The check of the manual's examples can fail, and what rewrites them keeps their form."""

import pytest

from tests.manual import abridged, agrees, rewrite, run_page


@pytest.mark.parametrize(
    ("shown", "output", "expected"),
    [
        ("array([0.80, 0.9 ])", "array([0.81, 0.9])", True),
        ("0.80", "0.75", False),
        ("0.80", "0.78", False),
        ("loss 0.0925", "loss 0.0950", False),
        ("-1.25", "1.25", False),
        ("5,000 records", "5,001 records", False),
        ("ok 0.5", "bad 0.5", False),
        ("one\n", "one\ntwo\n", False),
        ("one\n...\n", "one\ntwo\n", True),
        ('{"ok":0.437...}', '{"ok":0.43791}', True),
        ("9 records in 0.2 s, 45 a second\n", "9 records in 1.5 s, 6 a second\n", True),
    ],
)
def test_what_agrees(shown, output, expected):
    assert agrees(shown, output) == expected


def test_rewritten_output_leaves_out_what_was_left_out():
    shown = "9 records in ...\n...\nF1 0.50\n...\np 0.437...\n"
    output = "12 records in 0.3 s\nloss 0.1\nerror 3\nF1 0.75\nAUC 0.9\np 0.51234\n"
    assert abridged(output, shown) == "12 records in ...\n...\nF1 0.75\n...\np 0.512...\n"


def test_a_page_is_wrong_until_it_is_rewritten(tmp_path):
    page = tmp_path / "page.md"
    form = "Text\n```pycon\n>>> 1 / 4\n{}\n```\n"
    form += "```console\n$ echo unshown\n$ echo \\\n 0.75\n{}\n```\n"
    page.write_text(form.format("0.5", "0.80\nmore"))
    assert [example.is_right for example in run_page(page)] == [False, False]
    rewrite(page)
    assert page.read_text() == form.format("0.25", "0.75")
    assert [example.is_right for example in run_page(page)] == [True]

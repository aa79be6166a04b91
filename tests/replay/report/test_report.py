import random
from collections import Counter
from html.parser import HTMLParser

import pytest

from stream_sfm.engine.engine import Engine
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block
from stream_sfm.replay.report.highlight import highlight
from stream_sfm.replay.report.history import History
from stream_sfm.tasks.classification import label_proba, was_known
from tests.replay.support import write_log


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = Counter(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_markup_stays_text(replay, stream, tmp_path):
    names = {
        "ok": "_$\\oops$",
        "network": "</svg><script>",
        "storage": "日本\x1b",
        "security": "{{ 7 * 6 }}",
    }
    texts = [f"<img src=x onerror=f()> {text} \x00" for text in stream[0]]
    labels, ids = [names[label] for label in stream[1]], ["<iframe>"] * 600
    log = write_log(tmp_path / "<i>.jsonl", texts, labels, id=ids)
    summary = replay(log, "--report", tmp_path / "r.html", "--delay", 3)
    assert summary["log_loss"] == pytest.approx(replay(log, "--delay", 3)["log_loss"], abs=1e-12)
    page = Page(tmp_path / "r.html")
    assert (page.tags["svg"], page.tags["article"]) == (8, 10)
    assert page.tags["mark"] > 20 and page.tags["code"] > 8
    assert not {"script", "img", "iframe", "i", "link"} & set(page.tags)
    for shown in (
        "_$\\oops$",
        "</svg><script>",
        "日本\\x1b",
        "{{ 7 * 6 }}",
        "<img src=x",
        "<iframe>",
    ):
        assert shown in page.text
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)


def test_the_page_is_small_with_77_classes(replay, tmp_path):
    labels = [f"class {n}" for n in random.Random(0).choices(range(77), k=1500)]
    log = write_log(tmp_path / "log.jsonl", [f"{n} of {c}" for n, c in enumerate(labels)], labels)
    assert "and 67 more" in replay.text(log, "--report", tmp_path / "r.html").out
    assert (tmp_path / "r.html").stat().st_size < 600_000
    assert "Most common mix-ups" in Page(tmp_path / "r.html").text


def test_one_class_still_gives_a_page(replay, tmp_path):
    replay(
        write_log(tmp_path / "log.jsonl", ["", "b"], ["x", "x"]), "--report", tmp_path / "r.html"
    )
    assert "one class" in Page(tmp_path / "r.html").text


def test_the_history_keeps_the_worst_mistakes_and_few_moments(stream):
    history, mistakes = History(Model()), []
    engine = Engine(history.mistakes)
    for row, (text, label) in enumerate(zip(*stream, strict=True)):
        outcome = engine.process(Block([row], [text], [label]))
        history.update(outcome)
        scored = outcome.labelled
        if was_known(scored)[0] and scored.misses[0]:
            mistakes.append((label_proba(scored)[0], row))
    assert [mistake.id for mistake in history.mistakes.worst] == [
        row for _, row in sorted(mistakes)[:10]
    ]
    assert 30 < len(history.moments) < 100


def test_a_mistake_is_explained_by_the_model_that_made_it():
    model = Model(Settings(guard="off"))  # so that the label is learned at once
    model.run(["win a prize", "see you soon"] * 50, ["spam", "ham"] * 50)
    before, history = highlight(model, "win a prize, Zoe", "ham"), History(model)
    history.update(Engine(history.mistakes).process(Block([1], ["win a prize, Zoe"], ["ham"])))
    (mistake,) = history.mistakes.worst
    assert (mistake.prediction, mistake.label) == ("spam", "ham")
    assert mistake.stretches == before != highlight(model, "win a prize, Zoe", "ham")


def test_a_long_text_is_shown_around_its_hardest_push():
    model = Model()
    model.run(["win a prize", "see you soon"] * 50, ["spam", "ham"] * 50)
    stretches = highlight(model, "0123456789" * 90 + " win a prize see you soon", "spam")
    shown = "".join(stretch.text for stretch in stretches)
    assert (shown[:3], len(shown), shown[-4:]) == (" … ", 403, "soon")
    levels = [stretch.level for stretch in stretches for _ in stretch.text]
    assert sum(levels[-24:-13]) > 0 > sum(levels[-12:])

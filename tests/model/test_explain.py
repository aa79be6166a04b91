import math

import pytest

from stream_sfm import StreamSFMError, StringClassifier
from stream_sfm.model.strongest import strongest_patterns
from stream_sfm.support.synthetic import log_stream

FILLER, _ = log_stream(600)
TEXTS = [f"{t[: i % 40]} zyzzyva {t[i % 40 :]}" if i % 3 == 0 else t for i, t in enumerate(FILLER)]
LABELS = [i % 3 == 0 for i in range(len(TEXTS))]


def trained(heads):
    model = StringClassifier(heads=heads)
    model.learn_many(TEXTS, LABELS)
    return model


@pytest.mark.parametrize("heads", ["sfm,nodes,counts,position", "sfm", "counts", "nodes,esp+cws"])
@pytest.mark.parametrize("text", ["", "  padded zyzzyva é😀 ", TEXTS[1]])
def test_the_parts_add_up_to_the_log_odds(heads, text):
    model = trained(heads)
    blends = model._model.guard.trusted.weights.blend
    blends[:] = blends[0]  # or each tier of novelty would have a base rate of its own
    result, proba = model.explain(text), model.predict_proba_one(text)
    total = sum(part.push for part in result.parts) + sum(result.other.values())
    # The base rate is what remains, so it is the same for any text only if the parts are right.
    usual = model.explain(TEXTS[2], result.label).other["base_rate"]
    assert result.other["base_rate"] == pytest.approx(usual, abs=1e-3)
    assert total == pytest.approx(result.score, abs=1e-4)
    assert result.score == pytest.approx(math.log(proba[result.label] / proba[result.against]))
    assert all(text[part.start : part.end] == part.text for part in result.parts)
    assert model.explain(text, result.against).score == pytest.approx(-result.score)


@pytest.mark.parametrize("heads", ["sfm,nodes,counts,position", "sfm", "counts"])
def test_a_planted_word_pushes_hardest(heads):
    result = trained(heads).explain("cache[7]: connection zyzzyva refused", True)
    assert all(part.text in " zyzzyva " and part.push > 0 for part in result.parts[:3])


@pytest.mark.parametrize("heads", ["sfm,nodes,counts,position", "counts"])
def test_a_planted_word_is_its_class_strongest_pattern(heads):
    (text, _), *_ = strongest_patterns(trained(heads)._model, 3)[True]
    assert text in " zyzzyva "


def test_what_cannot_be_explained_is_refused():
    with pytest.raises(StreamSFMError, match="two classes"):
        StringClassifier().explain("text")
    with pytest.raises(StreamSFMError, match="no class 'other'"):
        trained("nodes").explain("text", "other")

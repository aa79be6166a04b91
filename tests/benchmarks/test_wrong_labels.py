"""What the docs promise of the guard on the public sets, as floors."""

import pytest

from benchmarks.accuracy import wrong_labels

pytestmark = pytest.mark.usefixtures("data")


# Their true labels change so suddenly that they start episodes.
@pytest.mark.parametrize("name", ["log_hdfs_sessions", "eclipse_products", "github_issues"])
def test_no_true_label_is_lost(name):
    data = wrong_labels.public_set(name)
    model = data.model()
    model.run(data.records, data.labels)
    assert (model.guard_facts()["labels_discarded"], model.in_episode) == (0, False)


@pytest.mark.parametrize("name", ["names_language", "dna_splice", "hadoop_templates"])
def test_a_swap_of_two_classes_is_resisted_or_followed(name):
    swap = wrong_labels.swap(wrong_labels.public_set(name))
    assert swap.unguarded > swap.unswapped + 0.5
    assert max(swap.resisted, swap.followed) <= swap.unswapped + 0.1
    assert swap.is_named


# The model is often in doubt on these, so a stuck job's labels surprise it only a little.
@pytest.mark.parametrize("name", ["reviews_music", "dna_ctcf"])
def test_the_old_model_is_served_while_a_job_is_stuck(name):
    before, *meanwhile = wrong_labels.stuck_errors(wrong_labels.Stream(name))
    assert max(meanwhile) < before + 0.02

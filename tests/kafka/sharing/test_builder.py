from dataclasses import replace

import pytest

from stream_sfm.errors import NewerFormatError
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.shared_model import ModelUpdate, OffsetOwner, PartitionProgress
from stream_sfm.model.storage import model_file
from tests.kafka.sharing.samples import (
    KEY,
    model_from_pieces,
    newer_pieces,
    pieces_of,
    sample_shared,
    sample_topic,
    sample_update,
)
from tests.kafka.support import behaviour


def standing(shared):
    return shared.model.records_learned, shared.offsets(0)[KEY], shared.offsets(1)[KEY]


def test_the_sample_topic_gives_its_snapshot_and_update():
    shared = model_from_pieces(sample_topic())
    assert standing(shared) == (72, 70, 5)
    assert shared.progress[0] == sample_shared().progress[0]


def test_an_update_counts_once_and_only_where_the_model_stands():
    shared = sample_shared()
    first, rival, other = (sample_update(shared, *given) for given in [(0, 5), (0, 9), (1, 2)])
    stale_whole = sample_update(shared, 1, 7, whole=True)
    foreign = replace(other, owner=OffsetOwner("other", "logs", "id"))
    updates = [foreign, first, first, rival, stale_whole, other]
    assert [shared.apply(update, "") for update in updates] == [0, 1, 0, 0, 0, 1]
    assert standing(shared) == (74, 75, 2)


def test_damaged_changes_leave_the_model_and_the_offsets_alone():
    shared = sample_shared()
    update = sample_update(shared, 1)
    update.learned = update.learned[:-9]
    pieces = pieces_of(shared.snapshot(), EntryKind.SNAPSHOT, 1) + pieces_of(
        update, EntryKind.UPDATE, 2
    )
    found = model_from_pieces(pieces)
    assert (standing(found), behaviour(found.model)) == (
        standing(shared),
        behaviour(shared.model),
    )


def test_readers_agree_wherever_the_topic_was_cut():
    pieces, cuts = sample_topic(), [0]

    def add(update, kind, resume=0):
        pieces.extend(pieces_of(update, kind, len(pieces) + 10, resume=resume))

    cuts.append(len(pieces))
    add(sample_update(model_from_pieces(pieces), 0, whole=True), EntryKind.SNAPSHOT)
    seen = model_from_pieces(pieces)
    cuts.append(len(pieces))
    add(sample_update(seen, 1), EntryKind.UPDATE)
    add(sample_update(seen, 0, 20, whole=True), EntryKind.SNAPSHOT)  # too late to count
    without_summary = behaviour(model_from_pieces(pieces).model)
    add(seen.snapshot(), EntryKind.SUMMARY, resume=cuts[-1])
    for start in cuts:
        shared = model_from_pieces(pieces, start)
        assert (standing(shared), behaviour(shared.model)) == ((82, 75, 10), without_summary)


@pytest.mark.parametrize("part", ["piece", b"SFMUPDAT", model_file.MAGIC])
@pytest.mark.parametrize("kind", EntryKind)
def test_a_newer_format_stops_the_reader_wherever_it_shows(kind, part):
    newer = newer_pieces(sample_shared().snapshot(), kind, part)
    with pytest.raises(NewerFormatError, match="upgrade"):
        model_from_pieces(sample_topic() + newer)


def test_a_restore_counts_once_and_voids_what_was_made_for_the_old_model():
    shared, older = sample_shared(), sample_shared().model
    older.run(["a"], ["ok"])
    late, restore = sample_update(shared, 1), shared.restoring(older)
    pieces = pieces_of(shared.snapshot(), EntryKind.SNAPSHOT, 1)
    for number, update in enumerate([restore, late, restore], 10):
        pieces += pieces_of(update, EntryKind.UPDATE, number)
    found = model_from_pieces(pieces)
    assert (found.version, found.progress) == ((1, 68), shared.progress)
    assert behaviour(found.model) == behaviour(older)


def test_a_relearned_model_sets_back_a_partition_that_was_added_meanwhile():
    shared = sample_shared()
    relearned = shared.restoring(shared.model)
    relearned.ends = {0: shared.progress[0]}
    found = model_from_pieces(sample_topic() + pieces_of(relearned, EntryKind.UPDATE, 10))
    assert (found.version, found.progress) == ((1, 67), shared.progress)


def test_a_change_of_settings_keeps_what_was_learned_meanwhile():
    change = pieces_of(sample_shared().changing({"max_length": 500}), EntryKind.UPDATE, 10)
    found = model_from_pieces(sample_topic() + change)
    assert (found.version, found.model.settings.max_length) == ((1, 72), 500)


def test_changes_to_what_waits_add_up_until_all_of_it_is_sent():
    shared = sample_shared()
    waiting = shared.progress[0].waiting

    def after(*ends):
        pieces = sample_topic()
        for offset, end in enumerate(ends, 70):
            ends = {0: PartitionProgress({KEY: offset + 1}, *end)}
            update = ModelUpdate(shared.owner, {0: {KEY: offset}}, ends, b"")
            pieces += pieces_of(update, EntryKind.UPDATE, offset)
        summary = pieces_of(model_from_pieces(pieces).snapshot(), EntryKind.SUMMARY, 9)
        return model_from_pieces(summary).progress[0]

    assert after((None, (b"a",)), (None, (b"b",))) == PartitionProgress(
        {KEY: 72}, waiting, (b"a", b"b")
    )
    assert after((None, (b"a",)), (b"all", ())) == PartitionProgress({KEY: 72}, b"all")

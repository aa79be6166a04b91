"""A warning that repeats is logged once, and then summed up."""

import logging
import time

from stream_sfm.support import repeats

logger = logging.getLogger("stream_sfm.tests.repeats")


def test_repeats_that_differ_in_their_numbers_are_summed_up_at_the_end(caplog):
    caplog.set_level(logging.INFO)
    with repeats.summing_up_repeats():
        for number in range(998, 1003):
            logger.warning("%s records expire, 100%% of them", f"{number:,}")
            logger.info("progress")
        logger.warning("another matter")
    logger.warning("another matter")
    assert [message for message in caplog.messages if message != "progress"] == [
        "998 records expire, 100% of them",
        "another matter",
        "4 more times in 0 s, last as: 1,002 records expire, 100% of them",
        "another matter",
    ]
    assert caplog.messages.count("progress") == 5


def test_summaries_come_ever_more_seldom_and_a_warning_that_has_ceased_is_new_again(caplog):
    repeat_filter = repeats.RepeatFilter()
    start = time.monotonic()
    logger.addFilter(repeat_filter)
    try:
        logger.error("the disk is full")
        for minute in range(1, 8):
            logger.error("the disk is full")
            repeat_filter.sum_up(start + 61 * minute)
        repeat_filter.sum_up(start + 1000)
        logger.error("the disk is full")
    finally:
        logger.removeFilter(repeat_filter)
    counts = [message.partition(" in ")[0] for message in caplog.messages]
    assert counts == [
        "the disk is full",
        "once more",
        "2 more times",
        "4 more times",
        "the disk is full",
    ]
    assert {record.levelname for record in caplog.records} == {"ERROR"}

"""Every use of kafka-python's private parts. Each changes one client, never the library.

`network` replaces a client's connections, `consuming` and `producing` reach into a consumer and a
producer, and `batches` reads fetched records. tests/kafka/client/test_upgrade.py lists each part
that they rely on, and names the one that another release has changed.
"""

from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment

from stream_sfm.kafka.client.internals.consuming import (
    committed,
    leader,
    must_rejoin,
    position,
    request_rejoin,
    seconds_unanswered,
    use_own_batch_reader,
)
from stream_sfm.kafka.client.internals.network import Address, BrokerNetwork, fences_offsets
from stream_sfm.kafka.client.internals.producing import (
    Outgoing,
    abandon,
    add_to_transaction,
    is_first_of_its_id,
    on_too_large,
    send_many,
)

__all__ = [
    "Address",
    "BrokerNetwork",
    "ConsumerProtocolAssignment",
    "Outgoing",
    "abandon",
    "add_to_transaction",
    "committed",
    "fences_offsets",
    "is_first_of_its_id",
    "leader",
    "must_rejoin",
    "on_too_large",
    "position",
    "request_rejoin",
    "seconds_unanswered",
    "send_many",
    "use_own_batch_reader",
]

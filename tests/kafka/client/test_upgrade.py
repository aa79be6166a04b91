"""What `internals` relies on in kafka-python. After an upgrade, a failure here names the cause."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

import kafka
import pytest

import stream_sfm

PACKAGE = Path(stream_sfm.__file__).parent
INTERNALS = PACKAGE / "kafka/client/internals"
PUBLIC_MODULES = {
    "kafka",
    "kafka.admin",
    "kafka.coordinator.assignors.range",
    "kafka.net.sasl.oauth",
}

# Our file, the library's class, and its parts. A method is given with the parameters that we use.
RELIED_ON = {
    "network": {
        "kafka:KafkaAdminClient": "_manager",
        "kafka.net.compat:KafkaNetClient": "_manager __init__(net,manager) poll(timeout_ms,future) "
        "await_ready(node_id,timeout_ms)",
        "kafka.net.manager:KafkaConnectionManager": "_net _conns _backoff _do_bootstrap(deadline) "
        "send(request,node_id,request_timeout_ms) get_connection(node_id) least_loaded_node() "
        "connection_delay(node_id) wait_for(future,timeout_ms) bootstrapped broker_version_data",
        "kafka.net.connection:KafkaConnection": "initializing in_flight_requests sasl_enabled "
        "close(error) send_request(request)",
        "kafka.cluster:ClusterMetadata": "_brokers metadata_request() start_refresh_loop()",
    },
    "consuming": {
        "kafka:KafkaConsumer": "_cluster _manager _subscription _coordinator _fetcher",
        "kafka.coordinator.consumer:ConsumerCoordinator": "need_rejoin() request_rejoin() "
        "fetch_committed_offsets(partitions,timeout_ms)",
        "kafka.consumer.fetcher:Fetcher.PartitionRecords": "_unpack_records(tp,records) drain() "
        "_consume_aborted_transactions_up_to(offset) _contains_abort_marker(batch) "
        "_is_batch_aborted(batch) aborted_producer_ids next_fetch_offset",
        "kafka.record.default_records:DefaultRecordBatch": "_maybe_uncompress() _buffer _pos",
    },
    "producing": {
        "kafka:KafkaProducer": "_accumulator _sender _transaction_manager",
        "kafka.producer.record_accumulator:RecordAccumulator": "_tp_lock(tp) _batches",
        "kafka.record.memory_records:MemoryRecordsBuilder": "_builder _closed _next_offset",
        "kafka.record.default_records:DefaultRecordBatchBuilder": "_buffer _batch_size "
        "_first_timestamp _num_records _last_offset",
        "kafka.producer.future:FutureRecordMetadata": "_produce_future",
        "kafka.producer.sender:Sender": "_can_split(batch,error) force_close()",
        "kafka.producer.transaction_manager:TransactionManager": "producer_id_and_epoch "
        "maybe_add_partition_to_transaction(topic_partition)",
    },
}


def parts():
    for file, owners in RELIED_ON.items():
        for owner, listed in owners.items():
            for part in listed.split():
                yield file, owner, part


def has_part(owner, part):
    name, _, parameters = part.removesuffix(")").partition("(")
    if "(" in part:
        if not hasattr(owner, name):
            return False
        found = list(inspect.signature(getattr(owner, name)).parameters)[1:]
        wanted = parameters.split(",") if parameters else []
        return found[: len(wanted)] == wanted
    bases = [base for base in owner.__mro__ if base.__module__.startswith("kafka.")]
    assigned = re.compile(rf"self\.{name} =")
    return hasattr(owner, name) or any(assigned.search(inspect.getsource(one)) for one in bases)


@pytest.mark.parametrize("file", RELIED_ON)
def test_the_library_has_the_parts_that_we_rely_on(file):
    gone = [
        f"{owner}.{part}"
        for user, owner, part in parts()
        if user == file and not has_part(pkgutil.resolve_name(owner), part)
    ]
    assert not gone, f"kafka-python {kafka.__version__} has changed what internals/{file}.py uses"


def test_a_part_that_is_gone_or_has_other_parameters_is_noticed():
    assert not has_part(kafka.KafkaConsumer, "_gone")
    assert not has_part(kafka.KafkaConsumer, "gone()")
    assert not has_part(kafka.KafkaConsumer, "seek(offset,partition)")


@pytest.mark.parametrize("file", RELIED_ON)
def test_each_private_part_in_use_is_listed(file):
    source = (INTERNALS / f"{file}.py").read_text()
    used = set(re.findall(r"\.(_[a-z]\w*)", source))
    our_own = set(re.findall(r"def (_\w+)", source) + re.findall(r"self\.(_\w+)(?::| =)", source))
    listed = {part.partition("(")[0] for user, _, part in parts() if user == file}
    assert used - our_own - listed == set()


def imported_modules(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_other_file_touches_the_librarys_private_parts():
    private_attribute = re.compile(r"\b_?(admin|consumer|producer|reader|transaction)\._[a-z]")
    for path in (PACKAGE / "kafka").rglob("*.py"):
        if path.parent != INTERNALS:
            source = path.read_text()
            modules = {name for name in imported_modules(source) if name.split(".")[0] == "kafka"}
            assert modules <= PUBLIC_MODULES, path
            assert not private_attribute.search(source), path

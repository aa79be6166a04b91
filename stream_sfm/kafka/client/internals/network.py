"""A client's connections to the brokers, changed so that it recovers as soon as Kafka does."""

import random
import time
from collections import deque
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.consumer import ListOffsetsRequest
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import TxnOffsetCommitRequest

Address = tuple[str, int]

_NEXT_BROKER_SECONDS = 0.4
_SILENT_SECONDS = 1
_WATCH_SECONDS = 0.4
_BOOTSTRAP_PAUSE_SECONDS = 0.25
_PAUSE_MS = 20
_FIRST_FENCING_VERSION = 3  # of TxnOffsetCommit


class BrokerNetwork(KafkaNetClient):  # type: ignore[misc]
    """A client's `kafka_client`. It keeps `brokers` current, the last to answer first."""

    def __init__(self, brokers: list[Address], **settings: Any) -> None:
        settings["socket_connection_setup_timeout_ms"] = settings["request_timeout_ms"]
        selector = NetworkSelector(**settings)
        super().__init__(selector, _ConnectionManager(selector, brokers, **settings))

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """Wait for a broker without raising, or a producer would drop its pending request."""
        with suppress(errors.KafkaError):
            if self._manager.is_member(node_id):
                return bool(super().await_ready(node_id, timeout_ms))
        self.cluster.request_update()
        self.poll(_PAUSE_MS)
        return False

    def poll(self, timeout_ms: float | None = None, future: Any = None) -> Any:
        """Poll, with a pause while a broker is out of reach, or a producer would spin."""
        if self._manager.troubled and timeout_ms is not None:
            timeout_ms = max(timeout_ms, _PAUSE_MS)
        return super().poll(timeout_ms, future)


class _ConnectionManager(KafkaConnectionManager):  # type: ignore[misc]
    """A manager of connections that does not wait for a frozen broker.

    The library's waits out its whole timeout, even if any other broker would do. This one asks the
    next after a moment, and hangs up on a silent one as soon as the cluster has given it up.
    """

    def __init__(self, net: Any, brokers: list[Address], **settings: Any) -> None:
        super().__init__(net, **settings)
        self._addresses = brokers
        self._connecting_since: dict[Any, float] = {}  # by connection
        self.troubled: dict[int | str, float] = {}  # nodes that do not answer, and since when
        net.call_later(_WATCH_SECONDS, self._watch)

    async def _do_bootstrap(self, deadline: float) -> bool:
        """Fetch the first metadata, or raise the true cause, which the library calls a timeout."""
        nodes = self._ranked(self.cluster.bootstrap_brokers())
        cause = None
        try:
            while time.monotonic() < deadline:
                try:
                    answer = self._first_answer(self.cluster.metadata_request(), nodes)
                    left_ms = max(deadline - time.monotonic(), 0) * 1000
                    self.cluster.update_metadata(await self.wait_for(answer, left_ms))
                except (errors.SaslAuthenticationFailedError, errors.IncompatibleBrokerVersion):
                    raise  # more tries could lock the account
                except errors.KafkaError as error:
                    cause = cause or error
                if self.cluster.brokers():
                    self.cluster.start_refresh_loop()
                    return True
                await self._net.sleep(_BOOTSTRAP_PAUSE_SECONDS)
            raise cause or errors.KafkaTimeoutError("no broker is ready")
        finally:
            for node in nodes:
                self.close(node)

    def send(self, request: Any, node_id: Any = None, request_timeout_ms: Any = None) -> Any:
        """Send a request; one that any broker can answer goes to whichever does so first."""
        if isinstance(request, MetadataRequest | FindCoordinatorRequest):
            nodes = self._ranked(self.cluster.brokers())
            if nodes:
                return self._first_answer(request, nodes)
        sent = super().send(request, node_id, request_timeout_ms)
        if isinstance(request, ListOffsetsRequest):
            sent.add_callback(self._note_moved_leader)
        return sent

    def _note_moved_leader(self, response: Any) -> None:
        """Refresh the metadata, or the library would ask the old leader again and again."""
        for topic in response.topics:
            if any(partition.error_code for partition in topic.partitions):
                self.cluster.request_update()
                return

    def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        """A connection that reports errors of the Kerberos and AWS libraries as Kafka's."""
        link = super().get_connection(*args, **kwargs)

        def close(error: Exception | None = None) -> None:
            if error is not None and not isinstance(error, errors.KafkaError):
                error = errors.NetworkExceptionError(str(error))
            type(link).close(link, error)

        link.close = close
        return link

    def least_loaded_node(self) -> Any:
        nodes = self._ranked(self.cluster.brokers())
        return next((node for node in nodes if not self.connection_delay(node)), None)

    def _ranked(self, brokers: list[Any]) -> list[Any]:
        """The brokers' ids: the last to answer first, and the troubled ones last."""

        def rank(broker: Any) -> tuple[bool, bool, float]:
            is_troubled = broker.node_id in self.troubled
            answered_last = (broker.host, broker.port) in self._addresses[:1]
            return is_troubled, not answered_last, random.random()

        return [broker.node_id for broker in sorted(brokers, key=rank)]

    def _first_answer(self, request: Any, nodes: list[Any]) -> Any:
        """A future of the first answer from `nodes`, which are asked a moment apart."""
        outcome = Future()
        unasked = deque(nodes)
        failures = []

        def ask_next() -> None:
            if not unasked or outcome.is_done or self.closed:
                return
            node = unasked.popleft()
            try:
                link = self.get_connection(node, refresh_metadata_on_err=self.bootstrapped)
            except errors.KafkaError as error:
                failed(None, error)
            else:
                link.send_request(request).add_callback(answered, node).add_errback(failed, link)
                self._net.call_later(_NEXT_BROKER_SECONDS, ask_next)

        def answered(node: Any, response: Any) -> None:
            if not outcome.is_done:
                self._remember(self.cluster.broker_metadata(node), response)
                outcome.success(response)

        def failed(link: Any, error: Exception) -> None:
            if self._is_missed_refusal(link, error):
                error = errors.SaslAuthenticationFailedError()
            failures.append(error)
            is_refused = isinstance(error, errors.SaslAuthenticationFailedError)
            if not outcome.is_done and (is_refused or len(failures) == len(nodes)):
                outcome.failure(error)
            ask_next()

        ask_next()
        return outcome

    def _is_missed_refusal(self, link: Any, error: Exception) -> bool:
        """Whether a broker hung up on a login. The client may miss the refusal that came first."""
        if link is None or self.bootstrapped:
            return False
        was_logging_in = link.sasl_enabled and link.broker_version_data is not None
        return bool(was_logging_in) and type(error) is errors.KafkaConnectionError

    def _remember(self, answerer: Any, response: Any) -> None:
        """Note the brokers that an answer lists, with the one that gave it first."""
        listed = getattr(response, "brokers", None)
        if not answerer or not listed:
            return
        addresses = [(broker.host, broker.port) for broker in (answerer, *listed)]
        self._addresses[:] = dict.fromkeys(addresses)
        # An admin client sends to a broker that it has just been told of, yet does not note it.
        by_id = {broker.node_id: broker for broker in listed}
        self.cluster._brokers = by_id | self.cluster._brokers

    def is_member(self, node: int | str) -> bool:
        """Whether the metadata lists this broker. One that the cluster has given up is left out."""
        return int(str(node).removeprefix("coordinator-")) in self.cluster._brokers

    def _watch(self) -> None:
        """Update `troubled`, and hang up on brokers that will not answer. It reschedules itself."""
        if self.closed:
            return
        self._net.call_later(_WATCH_SECONDS, self._watch)
        if not self.bootstrapped:
            return
        now = time.monotonic()
        silent = self._silent_links(now)
        refusing = [node for node, (_, until, _) in self._backoff.items() if until > now - 1]
        nodes = refusing + [link.node_id for link in silent]
        self.troubled = {node: self.troubled.get(node, now) for node in nodes}

        timeout = self.config["request_timeout_ms"] / 1000
        for link, since in silent.items():
            # The library's TLS handshake has no deadline.
            is_stuck = link.initializing and now - since > timeout
            if not self.is_member(link.node_id) or is_stuck:
                link.close(errors.KafkaConnectionError(f"broker {link.node_id} does not answer"))
        if self.troubled:
            self.cluster.request_update()

    def _silent_links(self, now: float) -> dict[Any, float]:
        """The connections that have waited too long for their broker, and since when."""
        connecting = {}
        asked = {}
        for link in list(self._conns.values()):
            if link.initializing:
                connecting[link] = self._connecting_since.get(link, now)
            elif link.in_flight_requests:
                # A request in flight is a tuple with the time of its sending in third place.
                asked[link] = link.in_flight_requests[0][2]
        self._connecting_since = connecting
        waiting = asked | connecting
        return {link: since for link, since in waiting.items() if now - since > _SILENT_SECONDS}


def fences_offsets(admin: KafkaAdminClient) -> bool:
    """Whether a transaction's offsets carry the generation. Else the client drops it unsaid."""
    try:
        version = admin._manager.broker_version_data.api_version(TxnOffsetCommitRequest)
    except errors.IncompatibleBrokerVersion:
        return False
    return bool(version >= _FIRST_FENCING_VERSION)

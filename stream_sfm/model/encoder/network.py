"""An encoder's tokenizer and network, run so that a text's vector depends on that text alone."""

import functools
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnxruntime
from tokenizers import Tokenizer, Truncation

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.encoder.folder import EncoderFiles
from stream_sfm.support.compiled import Array

_BATCH_TOKENS = 256  # more would leave the processor's cache
_INPUT_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32}
_ONLY_FATAL = 4  # onnxruntime would log each error that it raises
_SAMPLE = "Twelve quick foxes jump over 3 lazy dogs, and nobody knows why."


class Network:
    """A function from texts to vectors of unit length. It is safe to share between threads.

    Padding would change the rounding, so a batch holds texts of one length. Each batch runs on one
    thread, for the same reason.
    """

    def __init__(self, files: EncoderFiles) -> None:
        self._files = files
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = _ONLY_FATAL
        onnxruntime.disable_telemetry_events()
        try:
            tokenizer = Tokenizer.from_file(str(files.tokenizer))
            tokenizer.padding = None
            tokenizer.truncation = Truncation(files.most_tokens)
            self._tokenizer = tokenizer.compile()
            self._session = onnxruntime.InferenceSession(
                str(files.network), options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # neither library has a base class for its errors
            raise StreamSFMError(f"its files cannot be read ({error!s:.300})") from None
        self._inputs = {one.name: one.type for one in self._session.get_inputs()}
        outputs = [one.name for one in self._session.get_outputs()]
        self._output = "last_hidden_state" if "last_hidden_state" in outputs else outputs[0]
        self._sample_tokens = self._tokenizer.encode(_SAMPLE).ids
        self.dim = self._run([self._sample_tokens]).shape[1]

    def vectors(self, texts: Sequence[str], threads: int) -> Iterator[tuple[int, Array]]:
        """Each text's place in `texts` and its vector, in any order."""
        tokens = [self._tokens(text) for text in texts]
        batches = self._batches(tokens)

        def run(rows: list[int]) -> Iterator[tuple[int, Array]]:
            return zip(rows, self._run([tokens[row] for row in rows]), strict=True)

        if threads == 1 or len(batches) == 1:
            for rows in batches:
                yield from run(rows)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            for results in pool.map(run, batches):
                yield from results
        finally:
            pool.shutdown(cancel_futures=True)

    @functools.cached_property
    def most_seconds(self) -> float:
        """How long one thread takes over a text of the greatest length."""
        longest = np.resize(self._sample_tokens, self._files.most_tokens).tolist()
        began = time.perf_counter()
        self._run([longest])
        return time.perf_counter() - began

    def _tokens(self, text: str) -> list[int]:
        whole = text.encode(errors="replace").decode()  # the tokenizer refuses lone surrogates
        return self._tokenizer.encode(whole.lower() if self._files.lower_case else whole).ids

    def _batches(self, tokens: list[list[int]]) -> list[list[int]]:
        """The rows of each batch, the longest texts first, so that the threads end together."""
        by_length = defaultdict(list)
        for row, ids in enumerate(tokens):
            by_length[len(ids)].append(row)
        batches = []
        for length, rows in sorted(by_length.items(), reverse=True):
            size = 1
            if len(rows) > 1 and self._ignores_neighbours:
                size = max(1, _BATCH_TOKENS // max(length, 1))
            batches += [rows[start : start + size] for start in range(0, len(rows), size)]
        return batches

    @functools.cached_property
    def _ignores_neighbours(self) -> bool:
        """Whether a batch gives the same bits as its texts alone. A quantised one does not."""
        for length in (3, 7, 13):
            length = min(length, self._files.most_tokens)
            batch = np.resize(self._sample_tokens, (3, length)).tolist()
            alone = np.concatenate([self._run([ids]) for ids in batch])
            if not np.array_equal(self._run(batch), alone):
                return False
        return True

    def _run(self, batch: list[list[int]]) -> Array:
        """A vector for each of some lists of tokens, all of one length."""
        ids = np.array(batch, np.int64)
        if not ids.size:  # the tokenizer has dropped every symbol, and adds no mark
            return np.zeros((len(batch), self.dim), np.float32)
        known_inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
            "position_ids": np.broadcast_to(np.arange(ids.shape[1]), ids.shape),
        }
        try:
            given = {
                name: known_inputs[name].astype(_INPUT_TYPES[kind])
                for name, kind in self._inputs.items()
            }
            (output,) = self._session.run([self._output], given)
        except Exception as error:
            raise StreamSFMError(f"the encoder's network failed ({error!r:.300})") from None
        if output.ndim != 3 and self._output != "sentence_embedding":
            raise StreamSFMError(f"its output is {self._output!r}, not a vector for each token")
        return np.array([self._pooled(one) for one in output])

    def _pooled(self, output: Array) -> Array:
        """One text's vector at unit length, or zeros if the network gave none."""
        vector = output.astype(np.float64)
        if vector.ndim == 2:
            match self._files.pooling:
                case "cls":
                    vector = vector[0]
                case "lasttoken":
                    vector = vector[-1]
                case "max":
                    vector = vector.max(axis=0)
                case _:
                    vector = vector.sum(axis=0)
        length = np.sqrt(np.square(vector).sum())
        if not 0 < length < np.inf:
            return np.zeros(len(vector), np.float32)
        return np.asarray(vector / length, np.float32)

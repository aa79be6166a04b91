"""Sentence encoders: each is loaded once in a process, and remembers the texts that it has met."""

import contextlib
import dataclasses
import hashlib
import logging
import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.encoder.folder import EncoderFiles, find_files, full_name
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import NEXT_TEXT
from stream_sfm.support.compiled import Array
from stream_sfm.support.options import ENVIRONMENT_PREFIX

logger = logging.getLogger(__name__)

RECENT_TEXTS = 32_768  # whose vectors are kept though nothing else holds them
COPY_VARIABLE = ENVIRONMENT_PREFIX + "ENCODER"  # names a copy of a stored model's encoder
_LIBRARIES = ("onnxruntime", "tokenizers", "huggingface_hub")
_SYMBOLS_A_TOKEN = 32  # far above any real text's, and it bounds the tokenizer's work
_QUIET_SECONDS = 2  # before a progress bar appears

_by_digest: dict[str, "Encoder"] = {}
_by_name: dict[str, "Encoder"] = {}
_loading = threading.Lock()


class Encoder:
    """A network and a cache of its results. It is safe to share between threads.

    A text is not encoded again while it is among the recent ones, or while anything else holds its
    vector, as a record does that waits for its label.
    """

    def __init__(self, files: EncoderFiles, digest: str) -> None:
        from stream_sfm.model.encoder.network import Network  # needs the extra

        self.digest = digest
        self.network = Network(files)
        self.texts_encoded = 0
        self._most_symbols = _SYMBOLS_A_TOKEN * files.most_tokens
        self._no_vector = np.zeros(self.network.dim, np.float16)
        self._alive: weakref.WeakValueDictionary[bytes, Array] = weakref.WeakValueDictionary()
        self._recent: OrderedDict[bytes, Array] = OrderedDict()
        self._lock = threading.Lock()

    def encode(self, texts: Sequence[str], threads: int = 1) -> list[Array]:
        """A float16 vector of unit length for each record's texts, or zeros if those are empty."""
        keys = []
        vectors = {}
        unknown = {}
        for joined in texts:
            text = joined.strip()[: self._most_symbols].replace(NEXT_TEXT, " ").strip()
            key = hashlib.blake2b(text.encode(errors="replace"), digest_size=16).digest()
            keys.append(key)
            vector = self._alive.get(key) if text else self._no_vector
            if vector is None:
                unknown[key] = text
            else:
                vectors[key] = vector
        if unknown:
            vectors |= self._encode_new(unknown, threads)
        self._remember(vectors)
        return [vectors[key] for key in keys]

    def _encode_new(self, texts: dict[bytes, str], threads: int) -> dict[bytes, Array]:
        keys = list(texts)
        results = self.network.vectors(list(texts.values()), threads)
        if len(texts) > 1:
            results = _with_progress(results, len(texts))
        vectors = {keys[row]: vector.astype(np.float16) for row, vector in results}
        with self._lock:
            self.texts_encoded += len(vectors)
            self._alive.update(vectors)
        return vectors

    def _remember(self, vectors: dict[bytes, Array]) -> None:
        with self._lock:
            for key, vector in vectors.items():
                self._recent[key] = vector
                self._recent.move_to_end(key)
            while len(self._recent) > RECENT_TEXTS:
                self._recent.popitem(last=False)


def _with_progress(results: Iterator[tuple[int, Array]], count: int) -> Iterator[tuple[int, Array]]:
    """The same results. If they are slow to come, a terminal shows a bar."""
    from tqdm import tqdm

    bar = {"unit": " texts", "delay": _QUIET_SECONDS, "leave": False, "disable": None}
    yield from tqdm(results, "encoding", count, **bar)


def with_encoder_digest(settings: Settings) -> Settings:
    """A new model's settings, completed with the full name and the digest of its encoder."""
    if not settings.encoder or settings.encoder_digest:
        return settings
    name = full_name(settings.encoder)
    with _loading, _naming_the_encoder(name):
        digest = _newest(name).digest
    return dataclasses.replace(settings, encoder=name, encoder_digest=digest)


def replace_settings(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """As `dataclasses.replace`, but an encoder of another name gets its own digest."""
    name = changes.get("encoder", settings.encoder)
    if isinstance(name, str) and full_name(name) == settings.encoder:
        name = settings.encoder
    digest = settings.encoder_digest if name == settings.encoder else ""
    changes = {**changes, "encoder": name, "encoder_digest": digest}
    return with_encoder_digest(dataclasses.replace(settings, **changes))


def encoder_of(settings: Settings) -> Encoder:
    """The encoder that a model was made with. It is loaded on first use, and its digest checked."""
    assert settings.encoder
    digest = settings.encoder_digest
    if digest not in _by_digest:
        with _loading, _naming_the_encoder(settings.encoder):
            _load_again(settings.encoder, digest)
    return _by_digest[digest]


@contextlib.contextmanager
def _naming_the_encoder(name: str) -> Iterator[None]:
    """Check for the extra, and say in any error which encoder it is about."""
    needs_extra = f"the encoder {name!r:.200} needs: pip install 'stream-sfm[encoder]'"
    if not all(map(find_spec, _LIBRARIES)):
        raise StreamSFMError(needs_extra)
    try:
        yield
    except ImportError as error:  # an older release of one of them is installed
        raise StreamSFMError(f"{needs_extra} ({error})") from None
    except (StreamSFMError, OSError) as error:
        raise StreamSFMError(f"cannot use the encoder {name!r:.200}: {error}") from None


def _newest(name: str) -> Encoder:
    """The encoder that now has this name."""
    if name not in _by_name:
        logger.info("Loading the encoder %s.", name)
        files = find_files(name, download=True)
        _by_name[name] = _loaded(files, files.digest())
    return _by_name[name]


def _load_again(name: str, digest: str) -> None:
    """Load the encoder with this digest, from the disk if it is there. No other is ever run."""
    copy = os.environ.get(COPY_VARIABLE)
    for place in [full_name(copy), name] if copy else [name]:
        with contextlib.suppress(StreamSFMError):
            files = find_files(place, download=False)
            if files.digest() == digest:
                break
    else:
        logger.info("Looking for the encoder %r.", name)
        files = find_files(name, download=True)
        found = files.digest()
        if found != digest:
            raise StreamSFMError(
                f"its files have changed since the model was made (digest {found:.12}, not "
                f"{digest:.12}). Set {COPY_VARIABLE} to a folder with the old ones, or train again"
            )
    _loaded(files, digest)


def _loaded(files: EncoderFiles, digest: str) -> Encoder:
    if digest not in _by_digest:
        _by_digest[digest] = Encoder(files, digest)
    return _by_digest[digest]

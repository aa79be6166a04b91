"""An encoder's files: where they are, and what they say. All are data; none is run as Python."""

import contextlib
import hashlib
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_sfm.errors import StreamSFMError

POOLINGS = {
    "cls_token": "cls",
    "mean_tokens": "mean",
    "mean_sqrt_len_tokens": "mean",  # it differs only in length, which the heads ignore
    "max_tokens": "max",
    "lasttoken": "lasttoken",
}

_NETWORKS = ("onnx/model.onnx", "model.onnx")
_WEIGHTS_SUFFIX = "_data"  # of the file beside a large network that holds its weights
_FILES = [
    *_NETWORKS,
    *(network + _WEIGHTS_SUFFIX for network in _NETWORKS),
    "tokenizer.json",
    "tokenizer_config.json",
    "config.json",
    "modules.json",
    "sentence_bert_config.json",
    "1_Pooling/config.json",
]
_KNOWN_MODULES = ("Transformer", "Pooling", "Normalize")
_USUAL_TOKENS = 512  # if no file gives a length
_HUB_NAME = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*", re.ASCII)
_NETWORK_SHARE = re.compile(r"[\\/]{2}")


@dataclass(frozen=True)
class EncoderFiles:
    """An encoder's network and tokenizer, and how they are meant to be used."""

    network: Path
    tokenizer: Path
    pooling: str  # one of the values of POOLINGS
    most_tokens: int
    lower_case: bool

    def digest(self) -> str:
        """A SHA-256 of all that decides a text's vector."""
        parts = [self.pooling, str(self.most_tokens), str(self.lower_case)]
        weights = self.network.with_name(self.network.name + _WEIGHTS_SUFFIX)
        for path in filter(Path.is_file, (self.network, weights, self.tokenizer)):
            with path.open("rb") as file:
                parts.append(hashlib.file_digest(file, "sha256").hexdigest())
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def full_name(name: str) -> str:
    """The name to store: a folder's absolute path, or a name on Hugging Face as it is."""
    folder = os.path.expanduser(name)
    if not _NETWORK_SHARE.match(folder) and os.path.isdir(folder):
        return os.path.abspath(folder)
    return name


def find_files(name: str, download: bool) -> EncoderFiles:
    """The files of the encoder with this full name. Without `download`, only the disk is read."""
    # The name may come from a model file, which must not choose a host.
    if _NETWORK_SHARE.match(name):
        raise StreamSFMError("it is on a network share: copy it to a local folder")
    if os.path.isabs(name) and os.path.isdir(name):
        return _read_folder(Path(name))
    if not _HUB_NAME.fullmatch(name):
        raise StreamSFMError("it is neither a folder nor a name on Hugging Face")
    return _read_folder(_hub_folder(name, download))


def _hub_folder(name: str, download: bool) -> Path:
    from huggingface_hub import snapshot_download
    from huggingface_hub.errors import RepositoryNotFoundError
    from huggingface_hub.utils.tqdm import disable_progress_bars

    is_watched = download and sys.stderr is not None and sys.stderr.isatty()
    try:
        with contextlib.nullcontext() if is_watched else disable_progress_bars():
            folder = snapshot_download(name, allow_patterns=_FILES, local_files_only=not download)
    except RepositoryNotFoundError:
        raise StreamSFMError(
            "there is no such folder, and Hugging Face has no such model that you may read"
        ) from None
    except Exception as error:  # the HTTP library's errors share no base with the hub's
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise StreamSFMError(
            f"it is not in Hugging Face's cache, and cannot be downloaded ({cause:.200}). Run "
            "once with a network, or copy its files to a folder and name that"
        ) from None
    return Path(folder)


def _read_folder(folder: Path) -> EncoderFiles:
    networks = [folder / name for name in _NETWORKS if (folder / name).is_file()]
    tokenizer = folder / "tokenizer.json"
    if not networks or not tokenizer.is_file():
        missing = tokenizer.name if networks else " or ".join(_NETWORKS)
        raise StreamSFMError(f"it has no {missing}: use a model's export to ONNX")
    try:
        _check_modules(folder)
        sentence_config = _json(folder / "sentence_bert_config.json")
        return EncoderFiles(
            network=networks[0],
            tokenizer=tokenizer,
            pooling=_pooling(_json(folder / "1_Pooling" / "config.json")),
            most_tokens=int(sentence_config.get("max_seq_length") or _tokenizer_length(folder)),
            lower_case=bool(sentence_config.get("do_lower_case")),
        )
    except StreamSFMError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise StreamSFMError(f"its JSON files are not as expected ({error!r:.200})") from None


def _json(path: Path) -> Any:
    """A file's contents, or an empty dict if there is no such file."""
    if not path.is_file():
        return {}
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise StreamSFMError(f"{path} is not valid JSON ({error})") from None


def _check_modules(folder: Path) -> None:
    """Refuse a model of sentence-transformers that has more layers than its network holds."""
    for module in _json(folder / "modules.json"):
        kind = module["type"].rpartition(".")[2]
        if kind not in _KNOWN_MODULES:
            raise StreamSFMError(f"its modules.json has a {kind} layer, which is not supported")


def _pooling(config: dict[str, Any]) -> str:
    """How token vectors become one. A model that does not say gets the mean, as is usual."""
    prefix = "pooling_mode_"
    modes = [key.removeprefix(prefix) for key in config if key.startswith(prefix) and config[key]]
    mode = str(config.get("pooling_mode") or " and ".join(modes) or "mean")
    pooling = POOLINGS.get(mode, mode)
    if pooling not in POOLINGS.values():
        raise StreamSFMError(f"its pooling is {mode}, which is not supported")
    return pooling


def _tokenizer_length(folder: Path) -> int:
    """The length at which the tokenizer cuts, or else the most that the network takes."""
    truncation = _json(folder / "tokenizer.json").get("truncation")
    if truncation:
        return int(truncation["max_length"])
    positions = _json(folder / "config.json").get("max_position_embeddings", _USUAL_TOKENS)
    stated = _json(folder / "tokenizer_config.json").get("model_max_length", positions)
    return int(min(positions, stated))

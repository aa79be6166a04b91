import functools

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.encoder.encoder import encoder_of, with_encoder_digest
from stream_sfm.model.settings import Settings
from tests.requirements import require

NAME = "Xenova/all-MiniLM-L6-v2"
_WORDS = {
    "animal": "dog cat horse cow sheep goat lion tiger wolf fox bear deer rabbit mouse zebra camel",
    "tool": "hammer saw drill wrench pliers chisel axe shovel screwdriver rake file clamp spade "
    "trowel mallet crowbar",
    "city": "Paris Rome Berlin Madrid Vienna Oslo Lisbon Prague Dublin Athens Tokyo Cairo Lima "
    "Sydney Chicago Toronto",
}
# The classes take turns. Spelling says nothing about them.
WORDS = [word for row in zip(*map(str.split, _WORDS.values()), strict=True) for word in row]
KINDS = list(_WORDS) * 16


@functools.cache
def _loaded():
    try:
        return with_encoder_digest(Settings(encoder=NAME)), ""
    except StreamSFMError as error:
        return None, str(error)


def real_encoder():
    """The real encoder, which is downloaded once."""
    settings, problem = _loaded()
    require(settings, problem)
    return encoder_of(settings)

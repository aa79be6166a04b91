"""Where a server listens, and the token that it asks for."""

from dataclasses import dataclass

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.options import option
from stream_sfm.support.secrets import secret

SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class ServerSettings:
    """The settings that `serve` and `label` share."""

    host: str = option("127.0.0.1", "the address to listen on; any other needs a token")
    port: int | None = option(
        None, "0 takes a free one (default: 8750 to serve, 8751 to label)", between=(0, 65_535)
    )
    token: str | None = option(None, "what callers must send as a bearer token", secret=True)
    token_file: str | None = option(
        None, "file with the token that callers must send, or else set STREAM_SFM_TOKEN"
    )

    def checked_token(self) -> str | None:
        """The token, if one is given. It must be hard to guess, and fit in a header."""
        token = secret(self, "token")
        if token is None:
            return None
        is_plain = token.isascii() and token.isprintable() and " " not in token
        if len(token) < SHORTEST_TOKEN or not is_plain:
            raise StreamSFMError(
                f"the token must be at least {SHORTEST_TOKEN} ASCII characters with no spaces; "
                "`openssl rand -hex 16` makes one"
            )
        return token

"""Passwords, tokens and certificates. Files are read at each use, so that they can rotate."""

from pathlib import Path
from typing import TYPE_CHECKING

from stream_sfm.errors import StreamSFMError

if TYPE_CHECKING:
    from ssl import SSLContext


def secret(settings: object, name: str) -> str | None:
    """The setting `name`, or else what the file `name_file` holds."""
    given: str | None = getattr(settings, name, None)
    path = getattr(settings, f"{name}_file")
    if given or not path:
        return given
    try:
        return Path(path).read_text("utf-8").rstrip("\r\n")
    except OSError as error:
        raise StreamSFMError(f"{name}_file {path}: {error.strerror}") from None
    except UnicodeError:
        raise StreamSFMError(f"{name}_file {path}: not UTF-8 text") from None


def tls_context(settings: object, prefix: str) -> "SSLContext":
    """TLS from the settings PREFIX_ca, PREFIX_cert, PREFIX_key and PREFIX_key_password."""
    import ssl

    ca = getattr(settings, f"{prefix}_ca", None)
    cert = getattr(settings, f"{prefix}_cert", None)
    key = getattr(settings, f"{prefix}_key", None)
    place = f"{prefix}_ca {ca}"
    hint = ""

    def password() -> str:
        """The password of an encrypted key. An empty one gives an error instead of a prompt."""
        nonlocal hint
        hint = f"; the key is encrypted, so check {prefix}_key_password_file"
        return secret(settings, f"{prefix}_key_password") or ""

    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            place = f"{prefix}_cert {cert} with {prefix}_key {key or cert}"
            context.load_cert_chain(cert, key, password)
    except OSError as error:
        raise StreamSFMError(f"{place}: cannot be used ({error.strerror}){hint}") from None
    # From Python 3.13 on, the default also refuses an authority without the key usage extension,
    # as `openssl req -x509` makes it. Java and librdkafka accept those. Chain and name still count.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context

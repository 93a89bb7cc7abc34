"""Whose certificates to trust: the system's too, where a company installs its own authority."""

import os
import re
import ssl
import sys
from contextlib import suppress
from pathlib import Path

import certifi
import truststore

from sector_xi.errors import ConfigError

CERTIFICATE_ADVICE = (
    "If your company inspects encrypted traffic, install its authority's certificate in the "
    "system's store, or name that PEM file in SSL_CERT_FILE."
)
_CURL_REFUSAL = re.compile(r"curl: \(60\) (?:[^:.]*: )?([a-z][a-z -]*)?")
_HASHED_NAMES = "????????.[0-9]"


def ssl_context() -> ssl.SSLContext:
    """A client's context, as for `httpx.Client(verify=...)`.

    It trusts the system's store, and those authorities that `SSL_CERT_FILE` and `SSL_CERT_DIR`
    name or, without either, certifi's.
    """
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    _add_named_authorities(context)
    return context


def authorities() -> list[bytes]:
    """What `ssl_context` trusts, as PEM text, for a client that takes no context."""
    _add_named_authorities(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    file = os.environ.get("SSL_CERT_FILE")
    folders = os.environ.get("SSL_CERT_DIR")
    named = _read_certificates(file or (None if folders else certifi.where()), folders)
    return list(dict.fromkeys([*named, *_system_authorities()]))


def certificate_problem(error: BaseException | None) -> str | None:
    """Why a server's certificate was refused, if that caused the error. It quotes no path."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError):
            return _refusal(getattr(error, "verify_message", None))
        if said_by_curl := _CURL_REFUSAL.search(str(error)):
            return _refusal(said_by_curl[1])
        error = error.__cause__ or error.__context__
    return None


def _refusal(reason: str | None) -> str:
    detail = f" ({reason.strip('. ')})" if reason else ""
    return f"the server's certificate is not trusted{detail}"


def _system_authorities() -> list[bytes]:
    if sys.platform in ("win32", "darwin"):
        # truststore has these systems judge a certificate, and cannot list their authorities.
        import wassima

        return [certificate.encode() for certificate in wassima.root_pem_certificates()]
    defaults = ssl.get_default_verify_paths()
    return _read_certificates(defaults.cafile, defaults.capath)


def _read_certificates(file: str | None, folders: str | None) -> list[bytes]:
    """Of a folder, OpenSSL takes only the files that are named after a certificate's hash."""
    paths = [Path(file)] if file else []
    for folder in filter(None, (folders or "").split(os.pathsep)):
        paths += sorted(Path(folder).glob(_HASHED_NAMES))
    certificates = []
    for path in paths:
        with suppress(OSError):
            certificates.append(path.read_bytes())
    return certificates


def _add_named_authorities(context: ssl.SSLContext) -> None:
    file = os.environ.get("SSL_CERT_FILE")
    folder = os.environ.get("SSL_CERT_DIR")
    if folder:
        context.load_verify_locations(capath=folder)
    if file:
        try:
            context.load_verify_locations(cafile=file)
        except OSError:
            problem = "holds no certificate in PEM form" if Path(file).exists() else "is missing"
            raise ConfigError(f"SSL_CERT_FILE names {file}, which {problem}.") from None
    if not (file or folder):
        context.load_verify_locations(cafile=certifi.where())

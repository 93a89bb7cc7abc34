"""Whose certificates to trust: the system's too, where a company installs its own authority."""

import os
import ssl
from pathlib import Path

import certifi
import truststore

from sector_xi.errors import ConfigError

CERTIFICATE_ADVICE = (
    "If your company inspects encrypted traffic, install its authority's certificate in the "
    "system's store, or name that PEM file in SSL_CERT_FILE."
)


def ssl_context() -> ssl.SSLContext:
    """A client's context, as for `httpx.Client(verify=...)`.

    It trusts the system's store, and those authorities that `SSL_CERT_FILE` and `SSL_CERT_DIR`
    name or, without either, certifi's.
    """
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    _add_named_authorities(context)
    return context


def certificate_problem(error: BaseException | None) -> str | None:
    """Why a server's certificate was refused, if that caused the error. It quotes no address."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError):
            reason = getattr(error, "verify_message", None) or "no reason given"
            return f"the server's certificate is not trusted ({reason.rstrip('.')})"
        error = error.__cause__ or error.__context__
    return None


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

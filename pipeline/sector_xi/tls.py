"""Whose certificates to trust: the system's too, where a company installs its own authority."""

import os
import re
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import wassima

from sector_xi.errors import ConfigError

CERTIFICATE_ADVICE = (
    "If your company inspects encrypted traffic, install its authority's certificate in the "
    "system's store, or name that PEM file in SSL_CERT_FILE"
)
# OpenSSL reads the first, and `requests` the second.
_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE")
_CURL_REFUSAL = re.compile(r"curl: \(60\) (?:[^:.]*: )?([a-z][a-z -]*)?")


@contextmanager
def ca_bundle() -> Iterator[str]:
    """A PEM file of the system's authorities, Mozilla's, and those that the environment names.

    A file is the one form that OpenSSL, `requests`, botocore and yfinance's libcurl all take.
    """
    certificates = [wassima.generate_ca_bundle(hybrid_store=True).encode(), *_named_authorities()]
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as scratch:
        bundle = Path(scratch, "authorities.pem")
        bundle.write_bytes(b"\n".join(certificates))
        yield str(bundle)


def ssl_context() -> ssl.SSLContext:
    """A client's context that trusts `ca_bundle`."""
    with ca_bundle() as bundle:
        return ssl.create_default_context(cafile=bundle)


@contextmanager
def system_certificates() -> Iterator[None]:
    """Within the block, libraries that make their own connections trust `ca_bundle`."""
    before = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    with ca_bundle() as bundle:
        os.environ.update(dict.fromkeys(_VARIABLES, bundle))
        try:
            yield
        finally:
            for name in _VARIABLES:
                os.environ.pop(name, None)
            os.environ.update(before)


def certificate_problem(error: BaseException | None) -> str | None:
    """Why a server's certificate was refused, if that caused the error. It quotes no path."""
    while error is not None:
        by_curl = _CURL_REFUSAL.search(str(error))
        if by_curl or isinstance(error, ssl.SSLCertVerificationError):
            reason = by_curl[1] if by_curl else getattr(error, "verify_message", None)
            detail = f" ({reason.strip('. ')})" if reason else ""
            return f"the server's certificate is not trusted{detail}"
        error = error.__cause__ or error.__context__
    return None


def _named_authorities() -> Iterator[bytes]:
    if file := os.environ.get("SSL_CERT_FILE"):
        try:
            ssl.create_default_context(cafile=file)
        except OSError:
            problem = "holds no certificate in PEM form" if Path(file).exists() else "is missing"
            raise ConfigError(f"SSL_CERT_FILE names {file}, which {problem}.") from None
    for variable in (*_VARIABLES, "CURL_CA_BUNDLE", "SSL_CERT_DIR"):
        for path in map(Path, filter(None, os.environ.get(variable, "").split(os.pathsep))):
            # Of a folder, OpenSSL takes the files that are named after a certificate's hash.
            files = [path, *path.glob("????????.[0-9]")]
            yield from (file.read_bytes() for file in files if file.is_file())

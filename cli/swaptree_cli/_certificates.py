"""A certificate authority for one testbed, and the folders that its members use for mutual TLS.

Each member gets a folder with the authority's certificate, its own certificate and its private key.
What a member may do is written into its certificate as DNS names that end in `.swaptree`, which
`swaptree_proto._transport` checks.
"""

import datetime
import ipaddress
import os
from collections.abc import Sequence
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from swaptree._errors import InputError
from swaptree_proto._transport import CLIENT, FILES

_PEM = serialization.Encoding.PEM
_AUTHORITY = "swaptree testbed CA"
# The authority lasts as long as the longest certificate that `certs --days` can ask for.
_AUTHORITY_DAYS = 3650
_CA_FILE, _CERTIFICATE_FILE, _KEY_FILE = FILES


def _write_secret(path: Path, data: bytes) -> None:
    """Write a file. If it is new, only its owner can read it."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    pem = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _write_secret(path, pem)


def _name(label: str) -> x509.Name:
    """Make a certificate's subject. X.509 allows a common name at most 64 bytes."""
    short = label.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _unsigned_certificate(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    """Start a certificate. One that is its own issuer is an authority, and may sign others."""
    now = datetime.datetime.now(datetime.UTC)
    authority = subject == issuer
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))  # Hosts' clocks differ.
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def host_name(host: str) -> x509.GeneralName:
    """Return the form in which a certificate holds an address or a host name.

    A wildcard, or a name that ends in `.swaptree`, is refused because it could pass for a role.
    """
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not host.isascii() or not host or host.lower().endswith(".swaptree") or "*" in host:
            raise InputError(f"--host {host!r}: must be an address or a plain host name") from None
        return x509.DNSName(host)


def _self_signed(key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    name = _name(_AUTHORITY)
    return _unsigned_certificate(name, name, key, _AUTHORITY_DAYS).sign(key, hashes.SHA256())


class Authority:
    """The authority in a folder. One that is there already is kept, so members can be added."""

    def __init__(self, folder: Path) -> None:
        certificate_path = folder / _CA_FILE
        key_path = folder / "ca-key.pem"
        folder.mkdir(parents=True, exist_ok=True)
        if not certificate_path.exists() and not key_path.exists():
            new_key = ec.generate_private_key(ec.SECP256R1())
            _write_key(key_path, new_key)
            certificate_path.write_bytes(_self_signed(new_key).public_bytes(_PEM))
        try:
            certificate = x509.load_pem_x509_certificate(certificate_path.read_bytes())
            key = serialization.load_pem_private_key(key_path.read_bytes(), None)
            if not isinstance(key, ec.EllipticCurvePrivateKey):
                raise TypeError("the key is not an elliptic-curve key")
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{folder}: its certificate authority cannot be read: {error}"
            ) from None

        states_usage = any(isinstance(each.value, x509.KeyUsage) for each in certificate.extensions)
        if certificate.subject == _name(_AUTHORITY) and not states_usage:
            # An authority from the first release lacks this extension, which strict clients need.
            # With the same name and key, the certificates that it has issued stay valid.
            certificate = _self_signed(key)
            certificate_path.write_bytes(certificate.public_bytes(_PEM))
        # The authority's own certificate, and the private key with which it signs.
        self._certificate = certificate
        self._key = key

    def issue(self, folder: Path, roles: Sequence[str], hosts: Sequence[str], days: int) -> None:
        """Write a member's folder, with a new key and a certificate for these roles and hosts."""
        key = ec.generate_private_key(ec.SECP256R1())
        names = [*map(x509.DNSName, roles), *map(host_name, hosts)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        subject = _name(f"swaptree: {folder.name}")
        certificate = (
            _unsigned_certificate(subject, self._certificate.subject, key, days)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(signer, critical=False)
            .sign(self._key, hashes.SHA256())
        )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _CA_FILE).write_bytes(self._certificate.public_bytes(_PEM))
        (folder / _CERTIFICATE_FILE).write_bytes(certificate.public_bytes(_PEM))
        _write_key(folder / _KEY_FILE, key)
        if CLIENT in roles:  # The form that a browser imports, for the dashboard.
            bundle = pkcs12.serialize_key_and_certificates(
                b"swaptree", key, certificate, [self._certificate], serialization.NoEncryption()
            )
            _write_secret(folder / "browser.p12", bundle)

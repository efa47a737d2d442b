"""A certificate authority for one testbed, and the folders that its members use."""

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


def _write_secret(path: Path, data: bytes) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    pem = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _write_secret(path, pem)


def _name(label: str) -> x509.Name:
    short = label.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _outline(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    now, authority = datetime.datetime.now(datetime.UTC), subject == issuer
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
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not host.isascii() or not host or host.lower().endswith(".swaptree") or "*" in host:
            raise InputError(f"--host {host!r}: must be an address or a plain host name") from None
        return x509.DNSName(host)


class Authority:
    """Made in `folder`, or read from there, so that members can be added later."""

    def __init__(self, folder: Path) -> None:
        certificate, secret = folder / FILES[0], folder / "ca-key.pem"
        folder.mkdir(parents=True, exist_ok=True)
        if not (certificate.exists() or secret.exists()):
            key, name = ec.generate_private_key(ec.SECP256R1()), _name(_AUTHORITY)
            _write_key(secret, key)
            made = _outline(name, name, key, 3650).sign(key, hashes.SHA256())
            certificate.write_bytes(made.public_bytes(_PEM))
        try:
            self._certificate = x509.load_pem_x509_certificate(certificate.read_bytes())
            loaded = serialization.load_pem_private_key(secret.read_bytes(), None)
            if not isinstance(loaded, ec.EllipticCurvePrivateKey):
                raise TypeError("the key is not an elliptic-curve key")
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{folder}: its certificate authority cannot be read: {error}"
            ) from None
        self._key, name = loaded, self._certificate.subject
        own = (extension.value for extension in self._certificate.extensions)
        if name == _name(_AUTHORITY) and not any(isinstance(e, x509.KeyUsage) for e in own):
            # The first release left it out. With the same name and key, old members stay valid.
            self._certificate = _outline(name, name, loaded, 3650).sign(loaded, hashes.SHA256())
            certificate.write_bytes(self._certificate.public_bytes(_PEM))

    def issue(self, folder: Path, roles: Sequence[str], hosts: Sequence[str], days: int) -> None:
        key = ec.generate_private_key(ec.SECP256R1())
        names = [*map(x509.DNSName, roles), *map(host_name, hosts)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        certificate = (
            _outline(_name(f"swaptree: {folder.name}"), self._certificate.subject, key, days)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(signer, critical=False)
            .sign(self._key, hashes.SHA256())
        )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / FILES[0]).write_bytes(self._certificate.public_bytes(_PEM))
        (folder / FILES[1]).write_bytes(certificate.public_bytes(_PEM))
        _write_key(folder / FILES[2], key)
        if CLIENT in roles:  # The form that a browser imports, for the dashboard.
            bundle = pkcs12.serialize_key_and_certificates(
                b"swaptree", key, certificate, [self._certificate], serialization.NoEncryption()
            )
            _write_secret(folder / "browser.p12", bundle)

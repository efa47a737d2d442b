"""Addresses, channels and listening, with or without mutual TLS.

A certificate's DNS names say what its holder is: the controller, a client, or the agent of some
nodes. A caller checks the name of the role that it wants, so certificates fit any address.
"""

import base64
import contextlib
import errno
import hashlib
import ipaddress
import os
import socket
import ssl
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from swaptree._errors import InputError, SwaptreeError

CONTROLLER = "controller.swaptree"
CLIENT = "client.swaptree"
GROUP = ".group.swaptree"
FILES = ("ca.pem", "cert.pem", "key.pem")
MAX_REQUEST_BYTES = 4 * 2**20
SILENCE_S = 5.0  # After this long with no word, the other end counts as failed.
_MOST_NAMES = 1500  # TLS refuses a certificate over 100 KiB, which is about 1,750 names.
_KEEPALIVE_MS = 10_000

Options = list[tuple[str, int | str]]


def node_identity(node: str) -> str:
    """A node's name may be any text, so its certificate holds a digest."""
    return f"n{hashlib.sha256(node.encode()).hexdigest()[:40]}.node.swaptree"


def group_identity(nodes: Collection[str]) -> str:
    """One name for exactly these nodes."""
    digest = hashlib.sha256(" ".join(sorted(set(map(node_identity, nodes)))).encode())
    return f"g{digest.hexdigest()[:40]}{GROUP}"


def agent_identities(nodes: Collection[str]) -> list[str]:
    """The names in the certificate of these nodes' agent."""
    return [group_identity(nodes)] if len(nodes) > _MOST_NAMES else list(map(node_identity, nodes))


def split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    bare = host[1:-1] if host[:1] + host[-1:] == "[]" else host
    plain = bare.replace("-", "").replace(".", "").replace("_", "").replace("%", "")
    plain = plain.replace(":", "0") if bare != host else plain
    if not (plain.isalnum() and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError(f"{address[:80]!r} is not an address of the form HOST:PORT")
    return bare, int(port)


def joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def free_hosts(address: str) -> list[str]:
    """The numeric hosts that `address` stands for here. Raises if the port is taken on any.

    gRPC is content with one of them, so two servers could share a name between them.
    """
    host, port = split(address)
    wildcard = host in ("0.0.0.0", "::")
    hosts, free = ["0.0.0.0", "::"] if wildcard else ["127.0.0.1", "::1"], []
    if not wildcard and host != "localhost":
        hosts = []
        with contextlib.suppress(OSError, UnicodeError):
            hosts = [host if "%" in host else str(f[4][0]) for f in socket.getaddrinfo(host, port)]
    for each in dict.fromkeys(hosts):
        try:
            family, kind, _, _, place = socket.getaddrinfo(each, port, type=socket.SOCK_STREAM)[0]
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(place)
            free.append(each)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise cannot_listen(address) from None
    if not free:
        raise cannot_listen(address)
    return [host] if wildcard else free


def cannot_listen(address: str) -> SwaptreeError:
    return SwaptreeError(
        f"cannot listen on {address}: it is in use, or not an address of this machine"
    )


@dataclass(frozen=True, slots=True)
class Security:
    """The PEM texts of `FILES`, or None for no TLS. `insecure` lets that leave loopback.

    `groups` holds the name that stands for a node's, where the controller has vouched for one.
    """

    pems: tuple[bytes, ...] | None = None
    insecure: bool = False
    folder: Path | None = None
    groups: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def read(tls: str | os.PathLike[str] | None, insecure: bool = False) -> "Security":
        if tls is None:
            return Security(None, insecure)
        ca, certificate, key = paths = [Path(tls, name) for name in FILES]
        try:
            pems = tuple(path.read_bytes() for path in paths)
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.load_verify_locations(ca)
            context.load_cert_chain(certificate, key, password=b"")
        except OSError as error:
            raise InputError(
                f"{tls}: needs a matching {', '.join(FILES)}, as `swaptree certs` makes: {error}"
            ) from None
        return Security(pems, insecure, Path(tls))

    def names(self, identity: str) -> bool:
        """Whether its own certificate, if it has one, is for this role. It only catches a slip."""
        if self.pems is None:
            return True
        body = self.pems[1].partition(b"CERTIFICATE-----")[2].partition(b"-----")[0]
        return identity.encode() in base64.b64decode(body)

    def advice(self) -> str:
        """What to check when the controller cannot be reached."""
        return f"check that it runs, and with{'' if self.pems else 'out'} --tls like this end"

    def _dialling(self, identity: str) -> tuple[grpc.ChannelCredentials | None, Options]:
        options: Options = [
            ("grpc.enable_http_proxy", 0),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.max_receive_message_length", 256 * 2**20),
            ("grpc.initial_reconnect_backoff_ms", 200),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.min_reconnect_backoff_ms", int(SILENCE_S * 1000)),  # The time to connect.
            ("grpc.keepalive_time_ms", 2000),
            ("grpc.keepalive_timeout_ms", int(SILENCE_S * 1000)),
            ("grpc.http2.ping_timeout_ms", int(SILENCE_S * 1000)),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.enable_retries", 0),
        ]
        if self.pems is None:
            return None, options
        ca, certificate, key = self.pems
        options.append(("grpc.ssl_target_name_override", self.groups.get(identity, identity)))
        return grpc.ssl_channel_credentials(ca, key, certificate), options

    def channel(self, address: str, identity: str) -> grpc.Channel:
        target, (credentials, options) = _target(address), self._dialling(identity)
        if credentials is None:
            return grpc.insecure_channel(target, options)
        return grpc.secure_channel(target, credentials, options)

    def aio_channel(self, address: str, identity: str) -> grpc.aio.Channel:
        target, (credentials, options) = _target(address), self._dialling(identity)
        if credentials is None:
            return grpc.aio.insecure_channel(target, options)
        return grpc.aio.secure_channel(target, credentials, options)

    def check_listening(self, address: str) -> None:
        if not (self.pems or self.insecure or is_loopback(split(address)[0])):
            raise InputError(
                f"{address} is not a loopback address: give --tls FOLDER for mutual TLS, "
                "or --insecure to let anyone who can reach it in"
            )

    def server(self, address: str) -> tuple[grpc.aio.Server, str]:
        """A server that is bound but not started, and its address with the port that it got."""
        self.check_listening(address)
        host, port = split(address)
        server = grpc.aio.server(
            options=[
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
                ("grpc.http2.min_ping_interval_without_data_ms", 500),
                ("grpc.http2.max_ping_strikes", 0),
                # A caller that vanishes gives up its streams. The default is two hours.
                ("grpc.keepalive_time_ms", _KEEPALIVE_MS),
                ("grpc.keepalive_timeout_ms", _KEEPALIVE_MS),
                ("grpc.http2.ping_timeout_ms", _KEEPALIVE_MS),
                ("grpc.http2.max_pings_without_data", 0),
                ("grpc.keepalive_permit_without_calls", 1),
            ]
        )
        try:
            for each in free_hosts(address):
                if self.pems is None:
                    port = server.add_insecure_port(joined(each, port))
                else:
                    ca, certificate, key = self.pems
                    credentials = grpc.ssl_server_credentials([(key, certificate)], ca, True)
                    port = server.add_secure_port(joined(each, port), credentials)
        except RuntimeError:
            raise cannot_listen(address) from None
        return server, joined(host, port)


def facing(controller: str, security: Security) -> str:
    """A free port on the interface that leads to the controller, as an address to listen on."""
    host, port = split(controller)
    if is_loopback(host):
        return joined("127.0.0.1" if host == "localhost" else host, 0)
    security.check_listening(controller)
    try:
        family, kind, _, _, target = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as probe:
            probe.connect(target)  # This picks a route, and sends nothing.
            return joined(probe.getsockname()[0], 0)
    except OSError as error:
        raise SwaptreeError(f"no route to {controller} ({error}): give --listen") from None


def _target(address: str) -> str:
    """Naming the scheme keeps a host called `unix` from being taken for one."""
    return f"dns:///{joined(*split(address))}"

"""Addresses, channels and listening, with or without mutual TLS.

A certificate's DNS names say what its holder is: the controller, a client, or the agent of some
nodes. Such a name is called an *identity* here. A caller checks the identity that it wants instead
of the host's name, so a certificate fits any address.

An agent's certificate has an identity for each of its nodes. If those are too many, it has one
identity for the whole group instead. The controller checks that against the nodes that the agent
offers, and tells the other agents which group stands for which node.

Without TLS, a server listens only on the loopback interface, unless the user says `--insecure`.
"""

import base64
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

# The identities of the controller and of its clients, and the ending of a group's identity.
CONTROLLER = "controller.swaptree"
CLIENT = "client.swaptree"
GROUP = ".group.swaptree"
# The files in a member's folder: the authority's certificate, its own, and its private key.
FILES = ("ca.pem", "cert.pem", "key.pem")
# A server takes requests up to gRPC's usual limit. A caller takes far larger responses, because the
# list of an agent's trees comes as one message.
MAX_REQUEST_BYTES = 4 * 2**20
_MAX_RESPONSE_BYTES = 256 * 2**20
SILENCE_S = 5.0  # After this long with no word, the other end counts as failed.
_MAX_NAMES = 1500  # TLS refuses a certificate over 100 KiB, which is about 1,750 names.
# A server pings each caller this often, and drops one that does not answer within as long again.
_KEEPALIVE_MS = 10_000
_WILDCARDS = ("0.0.0.0", "::")

Options = list[tuple[str, int | str]]


def node_identity(node: str) -> str:
    """Return a node's identity. It is a digest, because a node's name may be any text."""
    return f"n{hashlib.sha256(node.encode()).hexdigest()[:40]}.node.swaptree"


def group_identity(nodes: Collection[str]) -> str:
    """Return the one identity that stands for exactly these nodes."""
    digest = hashlib.sha256(" ".join(sorted(set(map(node_identity, nodes)))).encode())
    return f"g{digest.hexdigest()[:40]}{GROUP}"


def agent_identities(nodes: Collection[str]) -> list[str]:
    """Return the identities for the certificate of these nodes' agent."""
    if len(nodes) > _MAX_NAMES:
        return [group_identity(nodes)]
    return [node_identity(node) for node in nodes]


def split(address: str) -> tuple[str, int]:
    """Split HOST:PORT, in which an IPv6 host has brackets, or raise an `InputError`."""
    host, _, port = address.rpartition(":")
    characters = host
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
        characters = host.replace(":", "0")  # Only between brackets may a host have colons.
    for punctuation in "-._%":
        characters = characters.replace(punctuation, "")
    if not (characters.isalnum() and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError(f"{address[:80]!r} is not an address of the form HOST:PORT")
    return host, int(port)


def joined(host: str, port: int) -> str:
    """Return HOST:PORT, with brackets around an IPv6 host."""
    if ":" in host:
        return f"[{host}]:{port}"
    return f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def free_hosts(address: str) -> list[str]:
    """Return the numeric hosts on which to listen for an address, if its port is free on all.

    A name such as `localhost` may stand for several hosts. gRPC is content if it gets one of them,
    so without this check two servers could share a name between them.
    """
    host, port = split(address)
    free = []
    for candidate in dict.fromkeys(_numeric_hosts(host, port)):
        try:
            found = socket.getaddrinfo(candidate, port, type=socket.SOCK_STREAM)
            family, kind, _, _, socket_address = found[0]
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(socket_address)
            free.append(candidate)
        except OSError as error:
            # Any other error only means that this machine lacks the host, as it may lack IPv6.
            if error.errno == errno.EADDRINUSE:
                raise cannot_listen(address) from None
    if not free:
        raise cannot_listen(address)
    if host in _WILDCARDS:
        return [host]
    return free


def _numeric_hosts(host: str, port: int) -> list[str]:
    """Return every numeric host that a host stands for, or none if it cannot be resolved."""
    if host in _WILDCARDS:
        return list(_WILDCARDS)
    if host == "localhost":
        return ["127.0.0.1", "::1"]
    try:
        found = socket.getaddrinfo(host, port)
    except (OSError, UnicodeError):
        return []
    if "%" in host:  # Resolving would drop the interface from a link-local IPv6 address.
        return [host]
    return [str(socket_address[0]) for *_, socket_address in found]


def cannot_listen(address: str) -> SwaptreeError:
    return SwaptreeError(
        f"cannot listen on {address}: it is in use, or not an address of this machine"
    )


@dataclass(frozen=True, slots=True)
class Security:
    """How one process secures its connections.

    Attributes:
        pems: The contents of `FILES`, or None for no TLS.
        insecure: Whether it may listen beyond the loopback interface without TLS.
        folder: The folder that the files came from.
        groups: For a node's identity, the identity that its agent's certificate really has, where
            the controller has vouched for one.
    """

    pems: tuple[bytes, ...] | None = None
    insecure: bool = False
    folder: Path | None = None
    groups: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def read(tls: str | os.PathLike[str] | None, insecure: bool = False) -> "Security":
        """Read a member's folder, if one is given, and check that its files belong together."""
        if tls is None:
            return Security(None, insecure)
        paths = [Path(tls, name) for name in FILES]
        ca, certificate, key = paths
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

    def has_role(self, identity: str) -> bool:
        """Say whether its own certificate, if it has one, mentions this identity.

        This only catches a mix-up of folders early. The other end makes the real check.
        """
        if self.pems is None:
            return True
        _, certificate, _ = self.pems
        body = certificate.partition(b"CERTIFICATE-----")[2].partition(b"-----")[0]
        return identity.encode() in base64.b64decode(body)

    def advice(self) -> str:
        """Say what to check when the controller cannot be reached."""
        if self.pems:
            return "check that it runs, and with --tls like this end"
        return "check that it runs, and without --tls like this end"

    def _credentials_and_options(
        self, identity: str
    ) -> tuple[grpc.ChannelCredentials | None, Options]:
        """Return what a channel needs to reach the holder of an identity.

        gRPC's defaults suit the internet, and would take minutes to notice a failure or to
        reconnect. These notice one within about `SILENCE_S`, and leave retries to the caller.
        """
        options: Options = [
            ("grpc.enable_http_proxy", 0),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.max_receive_message_length", _MAX_RESPONSE_BYTES),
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
        """Return a blocking channel to an address, at which `identity` must answer under TLS."""
        target = _target(address)
        credentials, options = self._credentials_and_options(identity)
        if credentials is None:
            return grpc.insecure_channel(target, options)
        return grpc.secure_channel(target, credentials, options)

    def aio_channel(self, address: str, identity: str) -> grpc.aio.Channel:
        """Return the same as `channel`, for asyncio."""
        target = _target(address)
        credentials, options = self._credentials_and_options(identity)
        if credentials is None:
            return grpc.aio.insecure_channel(target, options)
        return grpc.aio.secure_channel(target, credentials, options)

    def check_listening(self, address: str) -> None:
        """Refuse an address beyond the loopback interface, unless there is TLS or `insecure`."""
        if not (self.pems or self.insecure or is_loopback(split(address)[0])):
            raise InputError(
                f"{address} is not a loopback address: give --tls FOLDER for mutual TLS, "
                "or --insecure to let anyone who can reach it in"
            )

    def server(self, address: str) -> tuple[grpc.aio.Server, str]:
        """Return a server that is bound but not started, and its address with the port it got."""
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
                    credentials = grpc.ssl_server_credentials(
                        [(key, certificate)], ca, require_client_auth=True
                    )
                    port = server.add_secure_port(joined(each, port), credentials)
        except RuntimeError:
            raise cannot_listen(address) from None
        return server, joined(host, port)


def facing(controller: str, security: Security) -> str:
    """Return an address to listen on: any free port, on the interface towards the controller."""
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
    """Return an address for gRPC. Its scheme keeps a host called `unix` from passing for one."""
    return f"dns:///{joined(*split(address))}"

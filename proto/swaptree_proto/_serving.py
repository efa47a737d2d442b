"""Serving a service so that every failure becomes a clear status."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError

from swaptree._errors import InputError, SwaptreeError

Context = grpc.aio.ServicerContext[Any, Any]


class Refused(SwaptreeError):
    """Ends a call with this status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def identities(context: Context) -> frozenset[str] | None:
    """The names in the caller's certificate, or None where there is no TLS."""
    found = context.peer_identities()
    return None if found is None else frozenset(name.decode(errors="replace") for name in found)


def add_service(
    server: grpc.aio.Server, service: ServiceDescriptor, servicer: object, role: str | None = None
) -> None:
    """Each method is a coroutine of (request or requests, context) that writes any stream itself.

    Under TLS, a caller's certificate must name `role`.
    """
    makers: dict[tuple[bool, bool], Any] = {
        (False, False): grpc.unary_unary_rpc_method_handler,
        (False, True): grpc.unary_stream_rpc_method_handler,
        (True, False): grpc.stream_unary_rpc_method_handler,
        (True, True): grpc.stream_stream_rpc_method_handler,
    }
    handlers = {
        method.name: makers[method.client_streaming, method.server_streaming](
            _guarded(
                getattr(servicer, method.name),
                message_factory.GetMessageClass(method.input_type),
                method.client_streaming,
                role,
            ),
            response_serializer=message_factory.GetMessageClass(
                method.output_type
            ).SerializeToString,
        )
        for method in service.methods
    }
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(service.full_name, handlers)]
    )


def _guarded(
    method: Callable[[Any, Context], Awaitable[Any]], kind: Any, streaming: bool, role: str | None
) -> Callable[[Any, Context], Awaitable[Any]]:
    async def requests(context: Context) -> AsyncIterator[Any]:
        while isinstance(data := await context.read(), bytes):
            yield kind.FromString(data)

    async def handle(data: Any, context: Context) -> Any:
        try:
            names = identities(context)
            if role and names is not None and role not in names:
                raise Refused(
                    grpc.StatusCode.PERMISSION_DENIED, "this needs a client's certificate"
                )
            return await method(requests(context) if streaming else kind.FromString(data), context)
        except grpc.aio.InternalError:  # A write to a caller that has hung up.
            raise asyncio.CancelledError from None
        except DecodeError:
            code, words = grpc.StatusCode.INVALID_ARGUMENT, f"this is not a {kind.DESCRIPTOR.name}"
        except Refused as error:
            code, words = error.code, str(error)
        except InputError as error:
            code, words = grpc.StatusCode.INVALID_ARGUMENT, str(error)
        except SwaptreeError as error:
            code, words = grpc.StatusCode.INTERNAL, str(error)
        return await context.abort(code, words[:1000])

    return handle

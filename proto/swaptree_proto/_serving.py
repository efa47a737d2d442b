"""Serves a gRPC service in such a way that every failure becomes a clear status.

The handlers are made from the service's descriptor instead of the generated code. They parse each
request themselves, so that even malformed bytes get INVALID_ARGUMENT.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError

from swaptree._errors import InputError, SwaptreeError

Context = grpc.aio.ServicerContext[Any, Any]

# A status travels in a header, whose size is limited, so its message is cut to this length.
_MAX_MESSAGE_LENGTH = 1000


class Refused(SwaptreeError):
    """An error that ends a call with the gRPC status `code`."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def identities(context: Context) -> frozenset[str] | None:
    """Return the names in the caller's certificate, or None if there is no TLS."""
    names = context.peer_identities()
    if names is None:
        return None
    return frozenset(name.decode(errors="replace") for name in names)


def add_service(
    server: grpc.aio.Server, service: ServiceDescriptor, servicer: object, role: str | None = None
) -> None:
    """Add a service to a server.

    Args:
        server: The server, which has not started yet.
        service: The service's descriptor.
        servicer: An object with a coroutine for each method, under the method's name. It takes the
            request, or an iterator of them, and the context. It writes any stream of responses to
            the context itself.
        role: The name that a caller's certificate must have, if there is TLS.
    """
    # These are indexed by whether the requests, and whether the responses, are a stream.
    handler_kinds: dict[tuple[bool, bool], Any] = {
        (False, False): grpc.unary_unary_rpc_method_handler,
        (False, True): grpc.unary_stream_rpc_method_handler,
        (True, False): grpc.stream_unary_rpc_method_handler,
        (True, True): grpc.stream_stream_rpc_method_handler,
    }
    handlers = {}
    for method in service.methods:
        request_type = message_factory.GetMessageClass(method.input_type)
        response_type = message_factory.GetMessageClass(method.output_type)
        make_handler = handler_kinds[method.client_streaming, method.server_streaming]
        handlers[method.name] = make_handler(
            _guarded(getattr(servicer, method.name), request_type, method.client_streaming, role),
            response_serializer=response_type.SerializeToString,
        )
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(service.full_name, handlers)]
    )


def _guarded(
    method: Callable[[Any, Context], Awaitable[Any]],
    request_type: Any,
    streaming: bool,
    role: str | None,
) -> Callable[[Any, Context], Awaitable[Any]]:
    """Wrap a method so that it checks the caller, parses requests and turns errors to statuses."""

    async def requests(context: Context) -> AsyncIterator[Any]:
        while isinstance(data := await context.read(), bytes):
            yield request_type.FromString(data)

    async def handle(data: Any, context: Context) -> Any:
        """Serve one call."""
        try:
            names = identities(context)
            if role and names is not None and role not in names:
                raise Refused(
                    grpc.StatusCode.PERMISSION_DENIED, "this needs a client's certificate"
                )
            if streaming:
                return await method(requests(context), context)
            return await method(request_type.FromString(data), context)
        except grpc.aio.InternalError:  # This was a write to a caller that has hung up.
            raise asyncio.CancelledError from None
        except DecodeError:
            words = f"this is not a {request_type.DESCRIPTOR.name}"
            refusal = Refused(grpc.StatusCode.INVALID_ARGUMENT, words)
        except Refused as error:
            refusal = Refused(error.code, str(error))
        except InputError as error:
            refusal = Refused(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except SwaptreeError as error:
            refusal = Refused(grpc.StatusCode.INTERNAL, str(error))
        return await context.abort(refusal.code, str(refusal)[:_MAX_MESSAGE_LENGTH])

    return handle

"""gRPC channels that add headers to every call. a2a-sdk 0.3 has no way of its own to add them."""

import grpc


def channel_with(headers):
    async def add(_, continuation, details, request):
        added = [(name.lower(), value) for name, value in headers.items()]
        return await continuation(
            details._replace(metadata=grpc.aio.Metadata(*details.metadata or (), *added)), request
        )

    class Unary(grpc.aio.UnaryUnaryClientInterceptor):
        intercept_unary_unary = add

    class Stream(grpc.aio.UnaryStreamClientInterceptor):
        intercept_unary_stream = add

    options = [("grpc.enable_http_proxy", 0)]
    return lambda address: grpc.aio.insecure_channel(address, options, interceptors=[Unary(), Stream()])

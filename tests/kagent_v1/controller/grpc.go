package main

import (
	"context"
	"net/http"
	"path"
	"strings"

	"github.com/a2aproject/a2a-go/v2/a2a"
	a2agrpc "github.com/a2aproject/a2a-go/v2/a2agrpc/v1"
	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"github.com/a2aproject/a2a-go/v2/a2asrv"
	"google.golang.org/grpc"
	// The real one may well accept gzip, so whatever stands in front of it has to expect that.
	_ "google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
)

const largestMessage = 16 << 20

func (c *controller) grpcServer() *grpc.Server {
	server := grpc.NewServer(
		grpc.MaxRecvMsgSize(largestMessage), grpc.MaxSendMsgSize(largestMessage),
		grpc.UnaryInterceptor(c.admitUnary), grpc.StreamInterceptor(c.admitStream),
	)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	a2apb.RegisterA2AServiceServer(server, mended{a2agrpc.NewHandler(c.a2aHandler(""))})
	c.registerAPI(server)
	return server
}

func (c *controller) admit(ctx context.Context, method string) (context.Context, error) {
	service, name := path.Split(method)
	c.calls.note(ctx, func(entry *call) { entry.Operation = name })
	if name == "GetVersion" || service == "/grpc.health.v1.Health/" {
		return ctx, nil
	}
	headers := http.Header{}
	for _, header := range []string{"Authorization", "X-User-Id", "X-Share-Token"} {
		headers[header] = metadata.ValueFromIncomingContext(ctx, strings.ToLower(header))
	}
	ctx, err := c.authenticate(ctx, headers, nil)
	if err != nil {
		return nil, err
	}
	if ctx, err = c.presentShare(ctx, headers); err != nil {
		return nil, err
	}
	reads := strings.HasPrefix(name, "Get") || strings.HasPrefix(name, "List")
	if callerOf(ctx).share != nil && service != "/lf.a2a.v1.A2AService/" && !reads {
		return nil, errOnlyReads
	}
	return ctx, nil
}

func (c *controller) admitUnary(ctx context.Context, request any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	ctx, err := c.admit(ctx, info.FullMethod)
	if err != nil {
		return nil, err
	}
	return next(ctx, request)
}

func (c *controller) admitStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	ctx, err := c.admit(stream.Context(), info.FullMethod)
	if err != nil {
		return err
	}
	return next(service, streamIn{stream, ctx})
}

// streamIn gives a stream another context.
type streamIn struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamIn) Context() context.Context { return s.ctx }

// mended passes on what this version of the SDK drops: two calls' tenant, and one's headers. kagent has a later one.
type mended struct{ *a2agrpc.Handler }

func (h mended) CancelTask(ctx context.Context, request *a2apb.CancelTaskRequest) (*a2apb.Task, error) {
	return h.Handler.CancelTask(a2a.AttachTenant(ctx, request.GetTenant()), request)
}

func (h mended) SubscribeToTask(request *a2apb.SubscribeToTaskRequest, stream grpc.ServerStreamingServer[a2apb.StreamResponse]) error {
	inner := streamIn{stream, a2a.AttachTenant(stream.Context(), request.GetTenant())}
	return h.Handler.SubscribeToTask(request, &grpc.GenericServerStream[a2apb.SubscribeToTaskRequest, a2apb.StreamResponse]{ServerStream: inner})
}

func (h mended) GetExtendedAgentCard(ctx context.Context, request *a2apb.GetExtendedAgentCardRequest) (*a2apb.AgentCard, error) {
	headers, _ := metadata.FromIncomingContext(ctx)
	ctx, _ = a2asrv.NewCallContext(ctx, a2asrv.NewServiceParams(headers))
	return h.Handler.GetExtendedAgentCard(ctx, request)
}

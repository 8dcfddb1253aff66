package main

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2asrv"
	"github.com/improbable-eng/grpc-web/go/grpcweb"
)

// routes tells the protocols apart by content type. Only gRPC-Web may come under /api, and only over HTTP/1.
func (c *controller) routes() http.Handler {
	native := c.grpcServer()
	web := grpcweb.WrapServer(native)

	plain := http.NewServeMux()
	plain.Handle("/agents/", c.signedIn(c.agentRoutes()))
	plain.Handle("/mcp", c.signedIn(http.HandlerFunc(c.serveMCP)))
	plain.HandleFunc("GET /.well-known/jwks.json", http.NotFound)
	// This is all that /health is: any other path gets 200 and no body.
	plain.HandleFunc("/", func(http.ResponseWriter, *http.Request) {})

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.ProtoMajor == 2 && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc"):
			native.ServeHTTP(w, r)
		case web.IsGrpcWebRequest(r) || web.IsAcceptableGrpcCorsRequest(r):
			if rest, found := strings.CutPrefix(r.URL.Path, "/api/"); found {
				r.URL.Path = "/" + rest
			}
			web.ServeHTTP(w, r)
		default:
			plain.ServeHTTP(w, r)
		}
	})
}

func (c *controller) signedIn(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, err := c.authenticate(r.Context(), r.Header, r.URL.Query())
		if err != nil {
			refuse(w, http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (c *controller) agentRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /agents/{namespace}/{name}", c.serveJSONRPC)
	mux.HandleFunc("POST /agents/{namespace}/{name}/{$}", c.serveJSONRPC)
	mux.HandleFunc("GET /agents/{namespace}/{name}/.well-known/agent-card.json", c.serveCard)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private, no-store")
		ctx, err := c.presentShare(r.Context(), r.Header)
		if err != nil {
			refuse(w, http.StatusForbidden)
			return
		}
		mux.ServeHTTP(w, r.WithContext(ctx))
	})
}

func agentInPath(r *http.Request) string {
	return r.PathValue("namespace") + "/" + r.PathValue("name")
}

func (c *controller) serveJSONRPC(w http.ResponseWriter, r *http.Request) {
	a2asrv.NewJSONRPCHandler(c.a2aHandler(agentInPath(r))).ServeHTTP(w, r)
}

func (c *controller) serveCard(w http.ResponseWriter, r *http.Request) {
	card, err := gateway{c}.GetExtendedAgentCard(a2a.AttachTenant(r.Context(), agentInPath(r)), nil)
	switch {
	case err == nil:
		writeJSON(w, card)
	case errors.Is(err, a2a.ErrUnauthorized):
		refuse(w, http.StatusForbidden)
	default:
		refuse(w, http.StatusBadRequest)
	}
}

func refuse(w http.ResponseWriter, status int) {
	http.Error(w, http.StatusText(status), status)
}

func (c *controller) a2aHandler(agentInPath string) a2asrv.RequestHandler {
	return &a2asrv.InterceptedHandler{
		Handler:      gateway{c},
		Interceptors: []a2asrv.CallInterceptor{entrance{calls: &c.calls, agentInPath: agentInPath}},
	}
}

// entrance checks the version of an A2A call, and settles its tenant. gRPC has no agent in its path.
type entrance struct {
	a2asrv.PassthroughCallInterceptor
	calls       *callLog
	agentInPath string
}

func (e entrance) Before(ctx context.Context, rpc *a2asrv.CallContext, _ *a2asrv.Request) (context.Context, any, error) {
	e.calls.note(ctx, func(entry *call) {
		if entry.Operation == "" {
			entry.Operation = rpc.Method()
		}
	})
	if versions, _ := rpc.ServiceParams().Get(a2a.SvcParamVersion); len(versions) == 0 || versions[0] != "1.0" {
		return ctx, nil, a2a.ErrVersionNotSupported
	}
	if e.agentInPath == "" {
		return ctx, nil, nil
	}
	if rpc.Tenant() != "" && rpc.Tenant() != e.agentInPath {
		return ctx, nil, a2a.NewError(a2a.ErrInvalidRequest, "the tenant is not the agent in the path")
	}
	return a2a.AttachTenant(ctx, e.agentInPath), nil, nil
}

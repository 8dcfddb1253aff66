package main

import (
	"context"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bufbuild/protocompile"
	"github.com/google/uuid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

//go:embed api.proto
var apiSource string

// request has the fields of every request in api.proto, by their JSON names.
type request struct {
	SessionID, ShareID, RequestID, Name, Namespace, TTL string
	AllCreators, Force                                  bool
	Agent, Ref                                          *ref
	Page                                                page
}

// A method runs with the controller locked.
type method func(caller, request) (object, error)

// registerAPI serves api.proto without generated code: messages reach the methods, and leave them, as JSON.
func (c *controller) registerAPI(server *grpc.Server) {
	methods := map[protoreflect.Name]method{
		"CreateSession": c.createSession, "GetSession": c.getSession, "ListSessions": c.listSessions,
		"UpdateSessionName": c.renameSession, "RevertSession": c.getSession, "DeleteSession": c.deleteSession,
		"CreateSessionShare": c.createShare, "ListSessionShares": c.listShares, "RevokeSessionShare": c.revokeShare,
		"ListAgents": listAgents, "GetAgent": getAgent,
		"GetVersion": getVersion, "GetCurrentUser": getCurrentUser, "ListNamespaces": listNamespaces,
	}
	source := &protocompile.SourceResolver{Accessor: protocompile.SourceAccessorFromMap(map[string]string{"api.proto": apiSource})}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(source)}
	services := must(compiler.Compile(context.Background(), "api.proto"))[0].Services()
	for i := range services.Len() {
		service := grpc.ServiceDesc{ServiceName: string(services.Get(i).FullName())}
		for j := range services.Get(i).Methods().Len() {
			rpc := services.Get(i).Methods().Get(j)
			service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: string(rpc.Name()), Handler: c.serve(rpc, methods[rpc.Name()])})
		}
		server.RegisterService(&service, nil)
	}
}

func (c *controller) serve(rpc protoreflect.MethodDescriptor, run method) grpc.MethodHandler {
	info := &grpc.UnaryServerInfo{FullMethod: fmt.Sprintf("/%s/%s", rpc.Parent().FullName(), rpc.Name())}
	return func(_ any, ctx context.Context, decode func(any) error, admit grpc.UnaryServerInterceptor) (any, error) {
		in, out := dynamicpb.NewMessage(rpc.Input()), dynamicpb.NewMessage(rpc.Output())
		if err := decode(in); err != nil {
			return nil, err
		}
		return admit(ctx, in, info, func(ctx context.Context, _ any) (any, error) {
			var r request
			if text, err := protojson.Marshal(in); err != nil || json.Unmarshal(text, &r) != nil {
				return nil, invalid("request")
			}
			if err := r.check(rpc.Input().Fields()); err != nil {
				return nil, err
			}
			c.Lock()
			defer c.Unlock()
			answer, err := run(callerOf(ctx), r)
			if err != nil {
				return nil, err
			}
			return out, protojson.Unmarshal(must(json.Marshal(answer)), out)
		})
	}
}

// check applies the rules that kagent's protos put on their fields.
func (r request) check(fields protoreflect.FieldDescriptors) error {
	isUUID := func(id string) bool { return len(id) == 36 && uuid.Validate(id) == nil }
	isPlain := r.Name == strings.TrimSpace(r.Name) && !strings.ContainsFunc(r.Name, unicode.IsControl)
	for field, valid := range map[protoreflect.Name]bool{
		"session_id": isUUID(r.SessionID),
		"share_id":   isUUID(r.ShareID),
		"request_id": r.RequestID != "" && len(r.RequestID) <= 128 && r.RequestID == strings.TrimSpace(r.RequestID),
		"name":       isPlain && utf8.RuneCountInString(r.Name) <= 200,
		"namespace":  r.Namespace == "" || isNamespace(r.Namespace),
		"agent":      r.Agent == nil || r.Agent.valid(),
		"ref":        r.Ref != nil && r.Ref.valid(),
		"page":       r.Page.Limit >= 0 && r.Page.Limit <= 100,
	} {
		if !valid && fields.ByName(field) != nil {
			return invalid(string(field))
		}
	}
	return nil
}

func invalid(field string) error {
	return status.Errorf(codes.InvalidArgument, "%s is not valid", field)
}

type ref struct {
	Namespace string `json:"namespace"`
	Name      string `json:"name"`
}

var label = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)

func isNamespace(text string) bool { return len(text) <= 63 && label.MatchString(text) }

func (r ref) valid() bool {
	for part := range strings.SplitSeq(r.Name, ".") {
		if !label.MatchString(part) {
			return false
		}
	}
	return len(r.Name) <= 253 && isNamespace(r.Namespace)
}

func (r ref) String() string { return r.Namespace + "/" + r.Name }

type page struct {
	Limit     int
	PageToken string
}

// cut returns a page of items whose ids ascend, and the token of the next page.
func cut[T any](items []T, p page, id func(T) string) ([]T, string, error) {
	after, err := base64.RawURLEncoding.DecodeString(p.PageToken)
	if err != nil || len(after) > 0 && uuid.Validate(string(after)) != nil {
		return nil, "", invalid("the page token")
	}
	for len(items) > 0 && id(items[0]) <= string(after) {
		items = items[1:]
	}
	if p.Limit == 0 {
		p.Limit = 50
	}
	if len(items) <= p.Limit {
		return items, "", nil
	}
	return items[:p.Limit], encode(id(items[p.Limit-1])), nil
}

// newID is greater than every earlier one.
func newID() string { return must(uuid.NewV7()).String() }

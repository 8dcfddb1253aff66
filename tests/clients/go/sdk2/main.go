// A visitor on a2a-go v2. tests/test_clients.py describes the arguments and the output.
package main

import (
	"context"
	"encoding/json"
	"log"
	"net/http"
	"os"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2aclient"
	"github.com/a2aproject/a2a-go/v2/a2aclient/agentcard"
	a2agrpc "github.com/a2aproject/a2a-go/v2/a2agrpc/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

type visitor struct{ user, token string }

func (v visitor) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("X-User-Id", v.user)
	request.Header.Set("X-Share-Token", v.token)
	return http.DefaultTransport.RoundTrip(request)
}

func (v visitor) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"x-user-id": v.user, "x-share-token": v.token}, nil
}

func (visitor) RequireTransportSecurity() bool { return false }

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func emit(line map[string]any) {
	must(os.Stdout.Write(append(must(json.Marshal(line)), '\n')))
}

func report(step string, event a2a.Event, err error) a2a.TaskID {
	if err != nil {
		emit(map[string]any{"step": step, "error": err.Error()})
		return ""
	}
	var state a2a.TaskState
	var artifacts []*a2a.Artifact
	switch event := event.(type) {
	case *a2a.Task:
		state, artifacts = event.Status.State, event.Artifacts
	case *a2a.TaskStatusUpdateEvent:
		state = event.Status.State
	case *a2a.TaskArtifactUpdateEvent:
		artifacts = append(artifacts, event.Artifact)
	}
	text := ""
	for _, artifact := range artifacts {
		for _, part := range artifact.Parts {
			text += part.Text()
		}
	}
	task := event.TaskInfo().TaskID
	emit(map[string]any{"step": step, "task": task, "state": state, "text": text})
	return task
}

func main() {
	url, binding, user, token, contextID := os.Args[1], os.Args[2], os.Args[3], os.Args[4], os.Args[5]
	ctx := context.Background()
	web := &http.Client{Transport: visitor{user, token}}
	transport := map[string]a2aclient.FactoryOption{
		"JSONRPC":   a2aclient.WithJSONRPCTransport(web),
		"HTTP+JSON": a2aclient.WithRESTTransport(web),
		"GRPC":      a2agrpc.WithGRPCTransport(grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithPerRPCCredentials(visitor{user, token})),
	}[binding]
	card := must(agentcard.NewResolver(web).Resolve(ctx, url))
	client := must(a2aclient.NewFromCard(ctx, card, a2aclient.WithDefaultsDisabled(), transport))

	request := func(text string, blocking bool) *a2a.SendMessageRequest {
		message := a2a.NewMessage(a2a.MessageRoleUser, a2a.NewTextPart(text))
		message.ContextID = contextID
		return &a2a.SendMessageRequest{Message: message, Config: &a2a.SendMessageConfig{ReturnImmediately: !blocking}}
	}

	result, err := client.SendMessage(ctx, request("sent", true))
	sent := report("send", result, err)
	for event, err := range client.SendStreamingMessage(ctx, request("streamed", true)) {
		report("stream", event, err)
	}
	if sent == "" {
		return
	}
	report("get", must(client.GetTask(ctx, &a2a.GetTaskRequest{ID: sent})), nil)

	slow := &a2a.SubscribeToTaskRequest{ID: report("start", must(client.SendMessage(ctx, request("slow", false))), nil)}
	canceled := false
	for event, err := range client.SubscribeToTask(ctx, slow) {
		report("subscribe", event, err)
		if !canceled {
			report("cancel", must(client.CancelTask(ctx, &a2a.CancelTaskRequest{ID: slow.ID})), nil)
			canceled = true
		}
	}
}

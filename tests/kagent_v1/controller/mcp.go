package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

type toolArguments struct {
	SessionID string `json:"session_id"`
	Agent     ref
	Message   string
}

// serveMCP is the least of a stateless MCP server: the two tools that reach sessions. Share tokens mean nothing here.
func (c *controller) serveMCP(w http.ResponseWriter, r *http.Request) {
	var rpc struct {
		ID     json.RawMessage
		Method string
		Params struct {
			Name      string
			Arguments toolArguments
		}
	}
	// The MCP library takes only a local name on a local connection.
	if !strings.HasPrefix(r.Host, "127.0.0.1") && !strings.HasPrefix(r.Host, "localhost") {
		refuse(w, http.StatusForbidden)
		return
	}
	if r.Method != http.MethodPost {
		refuse(w, http.StatusMethodNotAllowed)
		return
	}
	if json.NewDecoder(r.Body).Decode(&rpc) != nil {
		refuse(w, http.StatusBadRequest)
		return
	}
	c.calls.note(r.Context(), func(entry *call) { entry.Operation = rpc.Method })
	if rpc.ID == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	answer := object{"jsonrpc": "2.0", "id": rpc.ID}
	switch rpc.Method {
	case "initialize":
		server := object{"name": "kagent", "version": version}
		answer["result"] = object{"protocolVersion": "2025-06-18", "capabilities": object{"tools": object{}}, "serverInfo": server}
	case "tools/list":
		schema := object{"type": "object"}
		answer["result"] = object{"tools": []object{{"name": "list_sessions", "inputSchema": schema}, {"name": "invoke_agent", "inputSchema": schema}}}
	case "tools/call":
		if output, err := c.callTool(r.Context(), rpc.Params.Name, rpc.Params.Arguments); err != nil {
			answer["result"] = object{"content": []object{{"type": "text", "text": err.Error()}}, "isError": true}
		} else {
			answer["result"] = object{"content": []object{}, "structuredContent": output}
		}
	default:
		answer["error"] = object{"code": -32601, "message": "method not found"}
	}
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = w.Write([]byte("event: message\ndata: " + string(must(json.Marshal(answer))) + "\n\n"))
}

func (c *controller) callTool(ctx context.Context, name string, arguments toolArguments) (object, error) {
	switch name {
	case "list_sessions":
		c.Lock()
		defer c.Unlock()
		sessions := []object{}
		for _, s := range c.visible(callerOf(ctx), request{}) {
			sessions = append(sessions, object{"id": s.id, "agent": s.agent.String(), "name": s.name})
		}
		return object{"sessions": sessions}, nil
	case "invoke_agent":
		return c.invoke(ctx, arguments)
	}
	return nil, errors.New("there is no such tool")
}

func (c *controller) invoke(ctx context.Context, arguments toolArguments) (object, error) {
	message := a2a.NewMessage(a2a.MessageRoleUser, a2a.NewTextPart(arguments.Message))
	if arguments.SessionID != "" {
		c.Lock()
		s, err := c.session(callerOf(ctx), arguments.SessionID, writing)
		c.Unlock()
		if err != nil {
			return nil, err
		}
		message.ContextID, arguments.Agent = s.id, s.agent
	}
	result, err := gateway{c}.SendMessage(a2a.AttachTenant(ctx, arguments.Agent.String()), &a2a.SendMessageRequest{Message: message})
	if err != nil {
		return nil, err
	}
	done, text := result.(*a2a.Task), ""
	for _, artifact := range done.Artifacts {
		for _, part := range artifact.Parts {
			text += part.Text()
		}
	}
	return object{"session_id": done.ContextID, "context_id": done.ContextID, "task_id": done.ID, "state": done.Status.State, "text": text}, nil
}

package main

import (
	"context"
	"slices"
	"strings"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	version  = "1.0.1"
	revision = "first"
)

var agents = []ref{{"kagent", "echo"}, {"kagent", "other"}}

func exists(agent ref) bool { return slices.Contains(agents, agent) }

func uidOf(agent ref) string { return uuid.NewSHA1(uuid.Nil, []byte(agent.String())).String() }

func describeAgent(agent ref) object {
	const apiVersion, kind = "api.kagent.dev/v1alpha3", "Agent"
	resource := object{
		"apiVersion": apiVersion, "kind": kind,
		"metadata": object{"namespace": agent.Namespace, "name": agent.Name, "uid": uidOf(agent)},
		"spec":     object{"template": object{"ref": object{"name": agent.Name}}, "harnessRef": object{"name": "kagent-default"}},
		"status":   object{"latestSuccessfulRevision": revision},
	}
	return object{"ref": agent, "resource": object{"apiVersion": apiVersion, "kind": kind, "value": resource}}
}

func listAgents(_ caller, r request) (object, error) {
	if r.Namespace == "" {
		return nil, invalid("namespace")
	}
	found := []object{}
	for _, agent := range agents {
		if agent.Namespace == r.Namespace {
			found = append(found, describeAgent(agent))
		}
	}
	return object{"agents": found}, nil
}

func getAgent(_ caller, r request) (object, error) {
	if !exists(*r.Ref) {
		return nil, status.Error(codes.NotFound, "Agent not found")
	}
	return object{"agent": describeAgent(*r.Ref)}, nil
}

func getVersion(caller, request) (object, error) { return object{"kagentVersion": version}, nil }

func getCurrentUser(who caller, _ request) (object, error) { return object{"claims": who.claims}, nil }

func listNamespaces(caller, request) (object, error) {
	return object{"namespaces": []object{{"name": "kagent", "status": "Active"}}}, nil
}

func (g gateway) GetExtendedAgentCard(ctx context.Context, _ *a2a.GetExtendedAgentCardRequest) (*a2a.AgentCard, error) {
	agent, err := tenant(ctx)
	if err != nil {
		return nil, err
	}
	if share := callerOf(ctx).share; !exists(agent) || share != nil && share.session.agent != agent {
		return nil, a2a.ErrUnauthorized
	}
	jsonRPC := a2a.NewAgentInterface(strings.TrimRight(g.publicURL, "/")+"/agents/"+agent.String(), a2a.TransportProtocolJSONRPC)
	native := a2a.NewAgentInterface(g.publicURL, a2a.TransportProtocolGRPC)
	native.Tenant = agent.String()
	return &a2a.AgentCard{
		Name: agent.Name, Description: "Repeats what it is told.", Version: "v1",
		SupportedInterfaces: []*a2a.AgentInterface{jsonRPC, native},
		DefaultInputModes:   []string{"text"}, DefaultOutputModes: []string{"text"}, Skills: []a2a.AgentSkill{},
		Capabilities: a2a.AgentCapabilities{
			Streaming: true, PushNotifications: true, ExtendedAgentCard: true,
			Extensions: []a2a.AgentExtension{{URI: humanInTheLoop}},
		},
	}, nil
}

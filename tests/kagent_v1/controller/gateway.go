package main

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// gateway answers A2A calls, from either binding.
type gateway struct{ *controller }

func tenant(ctx context.Context) (ref, error) {
	name, _ := a2a.TenantFrom(ctx)
	var agent ref
	if agent.Namespace, agent.Name, _ = strings.Cut(name, "/"); !agent.valid() {
		return agent, a2a.NewError(a2a.ErrInvalidRequest, "the tenant must be namespace/name")
	}
	return agent, nil
}

// inA2A translates an error of the session service. A session that is not there is forbidden, like someone else's.
func inA2A(err error) error {
	switch refusal := status.Convert(err); refusal.Code() {
	case codes.NotFound, codes.PermissionDenied:
		return a2a.ErrUnauthorized
	case codes.FailedPrecondition:
		return a2a.NewError(a2a.ErrUnsupportedOperation, refusal.Message())
	default:
		return a2a.NewError(a2a.ErrInvalidRequest, refusal.Message())
	}
}

func (g gateway) conversation(ctx context.Context, contextID string, wants intent) (*session, error) {
	agent, err := tenant(ctx)
	if err != nil {
		return nil, err
	}
	s, err := g.session(callerOf(ctx), contextID, wants)
	if err != nil {
		return nil, inA2A(err)
	}
	if s.agent != agent {
		return nil, a2a.NewError(a2a.ErrUnauthorized, "the context is another agent's")
	}
	return s, nil
}

func (g gateway) task(ctx context.Context, id a2a.TaskID, wants intent) (*task, error) {
	if _, err := tenant(ctx); err != nil {
		return nil, err
	}
	if id == "" {
		return nil, a2a.ErrInvalidParams
	}
	for _, t := range g.tasks {
		if t.ID == id && !t.session.deleted {
			_, err := g.conversation(ctx, t.ContextID, wants)
			return t, err
		}
	}
	return nil, a2a.ErrTaskNotFound
}

func (g gateway) GetTask(ctx context.Context, r *a2a.GetTaskRequest) (*a2a.Task, error) {
	g.Lock()
	defer g.Unlock()
	t, err := g.task(ctx, r.ID, reading)
	if err != nil {
		return nil, err
	}
	return t.copy(r.HistoryLength), nil
}

func (g gateway) ListTasks(ctx context.Context, r *a2a.ListTasksRequest) (*a2a.ListTasksResponse, error) {
	g.Lock()
	defer g.Unlock()
	agent, err := tenant(ctx)
	if err != nil {
		return nil, err
	}
	sessions := g.visible(callerOf(ctx), request{Agent: &agent})
	if r.ContextID != "" {
		s, err := g.conversation(ctx, r.ContextID, reading)
		if err != nil {
			return nil, err
		}
		sessions = []*session{s}
	}
	if r.PageSize < 0 || r.PageSize > 100 {
		return nil, inA2A(invalid("the page size"))
	}
	all := slices.DeleteFunc(slices.Clone(g.tasks), func(t *task) bool {
		tooOld := r.StatusTimestampAfter != nil && !t.Status.Timestamp.After(*r.StatusTimestampAfter)
		return !slices.Contains(sessions, t.session) || tooOld || r.Status != "" && r.Status != t.Status.State
	})
	answer := &a2a.ListTasksResponse{Tasks: []*a2a.Task{}, TotalSize: len(all), PageSize: r.PageSize}
	if r.PageSize == 0 {
		answer.PageSize = 50
	}
	found, next, err := cut(all, page{answer.PageSize, r.PageToken}, func(t *task) string { return string(t.ID) })
	if err != nil {
		return nil, inA2A(err)
	}
	for _, t := range found {
		copied := t.copy(r.HistoryLength)
		if !r.IncludeArtifacts {
			copied.Artifacts = nil
		}
		answer.Tasks = append(answer.Tasks, copied)
	}
	answer.NextPageToken = next
	return answer, nil
}

// CancelTask leaves a task that has ended as it is, without an error.
func (g gateway) CancelTask(ctx context.Context, r *a2a.CancelTaskRequest) (*a2a.Task, error) {
	g.Lock()
	defer g.Unlock()
	t, err := g.task(ctx, r.ID, writing)
	if err != nil {
		return nil, err
	}
	if !t.Status.State.Terminal() {
		t.cancel()
	}
	return t.copy(nil), nil
}

func (g gateway) SubscribeToTask(ctx context.Context, r *a2a.SubscribeToTaskRequest) iter.Seq2[a2a.Event, error] {
	g.Lock()
	defer g.Unlock()
	t, err := g.task(ctx, r.ID, reading)
	if err != nil {
		return failure(err)
	}
	return g.follow(ctx, t)
}

func failure(err error) iter.Seq2[a2a.Event, error] {
	return func(yield func(a2a.Event, error) bool) { yield(nil, err) }
}

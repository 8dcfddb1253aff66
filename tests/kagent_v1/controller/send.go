package main

import (
	"context"
	"iter"
	"slices"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2asrv"
)

func (g gateway) SendStreamingMessage(ctx context.Context, r *a2a.SendMessageRequest) iter.Seq2[a2a.Event, error] {
	g.Lock()
	defer g.Unlock()
	t, err := g.accept(ctx, r)
	if err != nil {
		return failure(err)
	}
	return g.follow(ctx, t)
}

func (g gateway) SendMessage(ctx context.Context, r *a2a.SendMessageRequest) (a2a.SendMessageResult, error) {
	var config a2a.SendMessageConfig
	if r.Config != nil {
		config = *r.Config
	}
	var last a2a.Event
	for event, err := range g.SendStreamingMessage(ctx, r) {
		if err != nil {
			return nil, err
		}
		if last = event; config.ReturnImmediately {
			break
		}
	}
	return (&task{Task: *last.(*a2a.Task)}).copy(config.HistoryLength), nil
}

// destination finds a message's session, and its task if it has one already. With neither id it opens a session.
func (g gateway) destination(ctx context.Context, message *a2a.Message) (*session, *task, error) {
	if message.TaskID != "" {
		t, err := g.task(ctx, message.TaskID, writing)
		if err != nil {
			return nil, nil, err
		}
		return t.session, t, nil
	}
	if message.ContextID != "" {
		s, err := g.conversation(ctx, message.ContextID, writing)
		return s, nil, err
	}
	agent, err := tenant(ctx)
	if err != nil {
		return nil, nil, err
	}
	if !exists(agent) {
		return nil, nil, a2a.ErrUnauthorized
	}
	s, err := g.open(callerOf(ctx), agent, agent.String()+" "+message.ID, "")
	if err != nil {
		return nil, nil, inA2A(err)
	}
	if i := slices.IndexFunc(g.tasks, func(t *task) bool { return t.session == s }); i >= 0 {
		return s, g.tasks[i], nil
	}
	return s, nil, nil
}

// accept stores a message and starts its turn, which goes on if the caller hangs up.
func (g gateway) accept(ctx context.Context, r *a2a.SendMessageRequest) (*task, error) {
	message := r.Message
	if message == nil || message.ID == "" {
		return nil, a2a.ErrInvalidParams
	}
	s, t, err := g.destination(ctx, message)
	switch {
	case err != nil:
		return nil, err
	case t != nil && message.TaskID == "":
		// A first message, sent again.
		return t, nil
	case message.ContextID != "" && message.ContextID != s.id:
		return nil, a2a.NewError(a2a.ErrInvalidRequest, "the message's context is not the task's")
	case g.running(s) != nil:
		return nil, a2a.NewError(a2a.ErrUnsupportedOperation, "the session has a turn running")
	case len(message.Parts) == 0 || slices.Contains(message.Parts, nil) || message.Role == "":
		return nil, a2a.NewError(a2a.ErrInvalidParams, "a message needs a role and parts")
	case t != nil && t.Status.State.Terminal():
		return nil, a2a.NewError(a2a.ErrInvalidParams, "the task has ended")
	}

	var play script
	if t == nil {
		t, play = newTask(s), firstTurn(message, s.turns+1)
		g.tasks = append(g.tasks, t)
	} else {
		if play, err = t.question.answered(message); err != nil {
			return nil, err
		}
		t.setState(a2a.TaskStateWorking, nil)
	}
	s.turns++
	message.TaskID, message.ContextID = t.ID, s.id
	delete(message.Metadata, createdAtKey)
	message.SetMeta(positionKey, now())
	t.History = append(t.History, message)
	if r.Config != nil && r.Config.PushConfig != nil {
		g.addHook(t, *r.Config.PushConfig)
	}

	extensions, found := a2asrv.ExtensionsFrom(ctx)
	current := &turn{controller: g.controller, task: t, canAsk: found && slices.Contains(extensions.RequestedURIs(), humanInTheLoop)}
	current.ctx, t.stop = context.WithCancel(context.Background())
	go current.run(play)
	return t, nil
}

package main

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

const (
	// On messages and artifacts. It is all that orders the one among the other.
	positionKey  = "kagent.dev/a2a/timeline-position"
	createdAtKey = "kagent.dev/a2a/task-created-at"
)

func now() string { return time.Now().UTC().Format(time.RFC3339Nano) }

// task is used with the controller locked. Its messages and artifacts are replaced, never changed, so copies can share them.
type task struct {
	a2a.Task
	session *session
	events  []a2a.Event
	// Closed, and replaced, at each event.
	changed chan struct{}
	// Ends the turn that is running.
	stop context.CancelFunc
	// What the task waits to be told, if it does.
	question question
}

func newTask(s *session) *task {
	t := &task{session: s, changed: make(chan struct{})}
	t.Task = a2a.Task{ID: a2a.TaskID(newID()), ContextID: s.id, Metadata: object{createdAtKey: now()}}
	t.setState(a2a.TaskStateSubmitted, nil)
	return t
}

func (t *task) running() bool {
	return t.Status.State == a2a.TaskStateSubmitted || t.Status.State == a2a.TaskStateWorking
}

func (c *controller) running(s *session) *task {
	for _, t := range c.tasks {
		if t.session == s && t.running() {
			return t
		}
	}
	return nil
}

func (t *task) copy(historyLength *int) *a2a.Task {
	copied := t.Task
	copied.History, copied.Artifacts = slices.Clone(t.History), slices.Clone(t.Artifacts)
	if historyLength != nil && *historyLength >= 0 {
		copied.History = copied.History[max(0, len(copied.History)-*historyLength):]
	}
	return &copied
}

func (t *task) publish(event a2a.Event) {
	t.events = append(t.events, event)
	close(t.changed)
	t.changed = make(chan struct{})
}

func (t *task) setState(state a2a.TaskState, message *a2a.Message) {
	if t.Status.Message != nil {
		t.History = append(t.History, t.Status.Message)
	}
	event := a2a.NewStatusUpdateEvent(&t.Task, state, message)
	t.Status = event.Status
	if t.running() {
		t.publish(event)
	} else {
		// A stream ends with the whole task, not with a status update.
		t.publish(t.copy(nil))
	}
}

func (t *task) addArtifact(event *a2a.TaskArtifactUpdateEvent) {
	stored := *event.Artifact
	if i := slices.IndexFunc(t.Artifacts, func(a *a2a.Artifact) bool { return a.ID == stored.ID }); i < 0 {
		t.Artifacts = append(t.Artifacts, &stored)
	} else {
		if event.Append {
			stored.Parts = slices.Concat(t.Artifacts[i].Parts, stored.Parts)
		}
		t.Artifacts[i] = &stored
	}
	t.publish(event)
}

func (t *task) cancel() {
	t.stop()
	t.setState(a2a.TaskStateCanceled, nil)
}

// follow gives the task as it is now and, if a turn is running, each event up to its end.
// It is called with the controller locked, and its result is read without.
func (c *controller) follow(ctx context.Context, t *task) iter.Seq2[a2a.Event, error] {
	first, seen, running := t.copy(nil), len(t.events), t.running()
	return func(yield func(a2a.Event, error) bool) {
		if !yield(first, nil) || !running {
			return
		}
		for {
			c.Lock()
			events, changed := t.events[seen:], t.changed
			c.Unlock()
			seen += len(events)
			for _, event := range events {
				if _, last := event.(*a2a.Task); !yield(event, nil) || last {
					return
				}
			}
			select {
			case <-changed:
			case <-ctx.Done():
				yield(nil, ctx.Err())
				return
			}
		}
	}
}

package main

import (
	"context"
	"iter"
	"time"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

const (
	humanInTheLoop = "https://kagent.dev/extensions/hitl/v1"
	partTypeKey    = "kagent.dev/a2a/part-type"
)

// turn is what a script can do, in the shapes that kagent's runtime gives it.
type turn struct {
	*controller
	task *task
	// Done once the turn has ended, or was cancelled.
	ctx context.Context
	// The message came with the header that asks for the human-in-the-loop extension.
	canAsk bool
}

func (t *turn) run(play script) {
	t.change(func() {
		if t.task.Status.State == a2a.TaskStateSubmitted {
			t.task.setState(a2a.TaskStateWorking, nil)
		}
	})
	play(t)
	t.end(a2a.TaskStateCompleted, nil)
}

func (t *turn) change(apply func()) {
	t.Lock()
	defer t.Unlock()
	if t.ctx.Err() == nil {
		apply()
	}
}

// wait says whether the turn is still running afterwards.
func (t *turn) wait(duration time.Duration) bool {
	select {
	case <-time.After(duration):
	case <-t.ctx.Done():
	}
	return t.ctx.Err() == nil
}

func (t *turn) emit(artifact a2a.Artifact, appended, last bool) {
	t.change(func() {
		t.task.addArtifact(&a2a.TaskArtifactUpdateEvent{
			TaskID: t.task.ID, ContextID: t.task.ContextID, Artifact: &artifact, Append: appended, LastChunk: last,
		})
	})
}

func newArtifact(parts ...*a2a.Part) a2a.Artifact {
	return a2a.Artifact{ID: a2a.NewArtifactID(), Parts: parts, Metadata: object{positionKey: now()}}
}

// say streams the pieces of a text, and then replaces them with the whole.
func (t *turn) say(pieces iter.Seq[string], pause time.Duration) {
	artifact, whole := newArtifact(), ""
	for piece := range pieces {
		artifact.Parts = a2a.ContentParts{a2a.NewTextPart(piece)}
		t.emit(artifact, whole != "", false)
		if whole += piece; !t.wait(pause) {
			return
		}
	}
	artifact.Parts = a2a.ContentParts{a2a.NewTextPart(whole)}
	t.emit(artifact, false, true)
}

func (t *turn) tool(partType string, data object) {
	part := a2a.NewDataPart(data)
	part.Metadata = object{partTypeKey: partType}
	t.emit(newArtifact(part), false, true)
}

func (t *turn) message(text string) *a2a.Message {
	message := a2a.NewMessage(a2a.MessageRoleAgent, a2a.NewTextPart(text))
	message.TaskID, message.ContextID = t.task.ID, t.task.ContextID
	message.SetMeta(positionKey, now())
	return message
}

func (t *turn) end(state a2a.TaskState, message *a2a.Message) {
	t.change(func() {
		t.task.setState(state, message)
		t.task.stop()
	})
}

// ask leaves the task waiting. A caller who did not ask for the extension gets the text alone, and cannot answer.
func (t *turn) ask(text string, request object, q question) {
	message := t.message(text)
	if t.canAsk {
		message.Extensions = []string{humanInTheLoop}
		message.SetMeta(humanInTheLoop, request)
		t.change(func() { t.task.question = q })
	}
	t.end(a2a.TaskStateInputRequired, message)
}

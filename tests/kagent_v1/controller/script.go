package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

type script func(*turn)

// firstTurn picks what an agent does with a new task, by the message's text:
//
//	slow         nothing, for two minutes or until it is cancelled
//	drip         says a word every 50 ms, for as long
//	fail         fails
//	ask me       asks a question
//	delegate     wants a sub-agent's call approved
//	…restart…    calls a tool, and wants another call approved
//
// Anything else it repeats, word by word, and says who initiated the turn.
func firstTurn(message *a2a.Message, number int) script {
	said := ""
	for _, part := range message.Parts {
		said += part.Text()
	}
	switch {
	case said == "slow":
		return func(t *turn) { t.wait(2 * time.Minute) }
	case said == "drip":
		return func(t *turn) { t.say(slices.Values(slices.Repeat([]string{"drip "}, 2400)), 50*time.Millisecond) }
	case said == "fail":
		return func(t *turn) { t.end(a2a.TaskStateFailed, t.message("The model did not answer.")) }
	case said == "ask me":
		return askWhere
	case said == "delegate":
		return delegate
	case strings.Contains(said, "restart"):
		return restart
	}
	initiator, _ := message.Metadata["initiated_by"].(string)
	return reply(fmt.Sprintf("Turn %d, initiated by %s. You said: %s", number, cmp.Or(initiator, "the owner"), said))
}

func reply(text string) script {
	return func(t *turn) { t.say(slices.Values(strings.SplitAfterN(text, " ", 41)), t.pause) }
}

func restart(t *turn) {
	const hint = "Approval is required for tool(s): restart_pod"
	id, pod := newID(), object{"pod": "checkout-7d9f"}
	t.tool("function_call", object{"id": "call-1", "name": "get_pods", "args": object{"service": "checkout"}})
	t.tool("function_response", object{"id": "call-1", "name": "get_pods", "response": pod})
	reply("One pod is stuck.")(t)
	t.tool("function_call", object{"id": "call-2", "name": "restart_pod", "args": pod})
	tools := []any{object{"id": id, "call_id": "call-2", "name": "restart_pod", "args": pod}}
	t.ask(hint, object{"type": "tool_approval_request", "hint": hint, "tools": tools}, func(a answer) script {
		switch {
		case a.Type != "tool_approval_response" || len(a.Approvals) != 1 || a.Approvals[0].ID != id:
			return nil
		case !a.Approvals[0].Approved:
			return reply("I have changed nothing.")
		}
		return func(t *turn) {
			t.tool("function_response", object{"id": "call-2", "name": "restart_pod", "response": object{"restarted": true}})
			reply("The pod has restarted.")(t)
		}
	})
}

func delegate(t *turn) {
	id := newID()
	own := []any{object{"id": newID(), "call_id": "call-1", "name": "ops_agent", "args": object{"request": "tidy up"}}}
	its := []any{object{"id": id, "call_id": "call-2", "name": "drop_database", "args": object{"name": "orders"}}}
	nested := object{"subagent_name": "ops_agent", "task_id": newID(), "context_id": newID(), "tools": its}
	t.ask("Approval is required", object{"type": "tool_approval_request", "tools": own, "nested": nested}, func(a answer) script {
		if a.Type != "tool_approval_response" || len(a.Approvals) != 1 || a.Approvals[0].ID != id {
			return nil
		}
		return reply("The sub-agent has its answer.")
	})
}

func askWhere(t *turn) {
	const text = "Which environment?"
	id := newID()
	questions := []any{object{"question": text, "choices": []any{"staging", "production"}, "multiple": false}}
	t.ask(text, object{"type": "ask_user_request", "id": id, "questions": questions}, func(a answer) script {
		if a.Type != "ask_user_response" || a.ID != id || len(a.Answers) != 1 || len(a.Answers[0].Answer) != 1 {
			return nil
		}
		return reply("You chose " + a.Answers[0].Answer[0] + ".")
	})
}

// answer is what a message has under the extension's URI.
type answer struct {
	Type, ID  string
	Answers   []struct{ Answer []string }
	Approvals []struct {
		ID       string
		Approved bool
	}
}

// question gives the rest of the script, or nil if the answer does not fit.
type question func(answer) script

func (q question) answered(message *a2a.Message) (script, error) {
	var a answer
	if q != nil && slices.Contains(message.Extensions, humanInTheLoop) &&
		json.Unmarshal(must(json.Marshal(message.Metadata[humanInTheLoop])), &a) == nil {
		if rest := q(a); rest != nil {
			return rest, nil
		}
	}
	return nil, a2a.NewError(a2a.ErrInvalidParams, "the message does not answer what the task waits for")
}

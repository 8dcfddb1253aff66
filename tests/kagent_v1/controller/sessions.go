package main

import (
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

type session struct {
	id, creator, requestID, name string
	agent                        ref
	// A turn does not move `updated`.
	created, updated time.Time
	deleted          bool
	turns            int
}

var errNoSession = status.Error(codes.NotFound, "Session not found")

func (c *controller) describe(s *session) object {
	state := "RUNTIME_STATE_READY"
	if s.deleted {
		state = "RUNTIME_STATE_DELETED"
	} else if s.turns > 0 && c.running(s) == nil {
		state = "RUNTIME_STATE_SUSPENDED"
	}
	return object{
		"id": s.id, "contextId": s.id, "creator": s.creator, "name": s.name,
		"agent": object{"ref": s.agent, "uid": uidOf(s.agent)}, "preparedRevision": revision,
		"state": state, "operation": "RUNTIME_OPERATION_NONE", "createdAt": s.created, "updatedAt": s.updated,
	}
}

type intent bool

const reading, writing intent = false, true

// session finds one of the caller's, by any spelling of its UUID. A share opens its own session, and shuts all others.
func (c *controller) session(who caller, spelling string, wants intent) (*session, error) {
	id, err := uuid.Parse(spelling)
	if err != nil {
		return nil, invalid("the session's id")
	}
	owner := who.principal
	if who.share != nil {
		if wants == writing || who.share.session.id != id.String() {
			return nil, errOnlyReads
		}
		owner = who.share.session.creator
	}
	for _, s := range c.sessions {
		if s.id == id.String() && s.creator == owner && !s.deleted {
			return s, nil
		}
	}
	return nil, errNoSession
}

// open makes a session, or finds the one that the same request made before.
func (c *controller) open(who caller, agent ref, requestID, name string) (*session, error) {
	if who.share != nil {
		return nil, errOnlyReads
	}
	for _, s := range c.sessions {
		switch {
		case s.creator != who.principal || s.requestID != requestID:
		case s.agent != agent:
			return nil, status.Error(codes.AlreadyExists, "that request_id made a session with another agent")
		case s.deleted:
			return nil, status.Error(codes.FailedPrecondition, "that request_id made a session that is deleted")
		default:
			return s, nil
		}
	}
	if !exists(agent) {
		return nil, status.Error(codes.FailedPrecondition, "the agent is not ready")
	}
	now := time.Now().UTC()
	s := &session{id: newID(), creator: who.principal, requestID: requestID, name: name, agent: agent, created: now, updated: now}
	c.sessions = append(c.sessions, s)
	return s, nil
}

// visible lists sessions. Anyone may ask for those of all creators.
func (c *controller) visible(who caller, r request) (found []*session) {
	for _, s := range c.sessions {
		allowed := r.AllCreators || s.creator == who.principal
		if who.share != nil {
			allowed = s == who.share.session
		}
		wanted := (r.Agent == nil || *r.Agent == s.agent) && (r.Namespace == "" || r.Namespace == s.agent.Namespace)
		if allowed && wanted && !s.deleted {
			found = append(found, s)
		}
	}
	return found
}

func (c *controller) createSession(who caller, r request) (object, error) {
	if r.Agent == nil {
		return nil, invalid("agent")
	}
	s, err := c.open(who, *r.Agent, r.RequestID, r.Name)
	if err != nil {
		return nil, err
	}
	return object{"session": c.describe(s)}, nil
}

func (c *controller) getSession(who caller, r request) (object, error) {
	s, err := c.session(who, r.SessionID, reading)
	if err != nil {
		return nil, err
	}
	return object{"session": c.describe(s)}, nil
}

func (c *controller) listSessions(who caller, r request) (object, error) {
	found, next, err := cut(c.visible(who, r), r.Page, func(s *session) string { return s.id })
	sessions := []object{}
	for _, s := range found {
		sessions = append(sessions, c.describe(s))
	}
	return object{"sessions": sessions, "page": object{"nextPageToken": next}}, err
}

func (c *controller) renameSession(who caller, r request) (object, error) {
	s, err := c.session(who, r.SessionID, writing)
	if err != nil {
		return nil, err
	}
	s.name, s.updated = r.Name, time.Now().UTC()
	return object{"session": c.describe(s)}, nil
}

func (c *controller) deleteSession(who caller, r request) (object, error) {
	s, err := c.session(who, r.SessionID, writing)
	if err != nil {
		return nil, err
	}
	if t := c.running(s); t != nil {
		if !r.Force {
			return nil, status.Error(codes.FailedPrecondition, "a turn is running")
		}
		t.cancel()
	}
	s.deleted, s.updated = true, time.Now().UTC()
	return object{"session": c.describe(s)}, nil
}

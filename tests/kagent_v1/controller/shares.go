package main

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// share is one of kagent's own links. They are all read-only.
type share struct {
	id, token string
	session   *session
	created   time.Time
	expires   *time.Time
}

var errOnlyReads = status.Error(codes.PermissionDenied, "a share only lets its session be read")

func (s *share) describe() object {
	return object{"id": s.id, "sessionId": s.session.id, "createdAt": s.created, "expiresAt": s.expires}
}

// presentShare adds the share in X-Share-Token to the caller. A token that opens nothing fails the whole call.
func (c *controller) presentShare(ctx context.Context, headers http.Header) (context.Context, error) {
	token := headers.Get("X-Share-Token")
	if token == "" {
		return ctx, nil
	}
	c.Lock()
	defer c.Unlock()
	for _, s := range c.shares {
		if s.token == token && !s.session.deleted && (s.expires == nil || time.Now().Before(*s.expires)) {
			who := callerOf(ctx)
			who.share = s
			return context.WithValue(ctx, callerKey{}, who), nil
		}
	}
	return nil, status.Error(codes.PermissionDenied, "invalid or expired share token")
}

func (c *controller) createShare(who caller, r request) (object, error) {
	secret := make([]byte, 32)
	rand.Read(secret)
	s := &share{id: newID(), token: encode(string(secret)), created: time.Now().UTC()}
	if r.TTL != "" {
		ttl, err := time.ParseDuration(r.TTL)
		if err != nil || ttl <= 0 {
			return nil, invalid("ttl")
		}
		expires := s.created.Add(ttl)
		s.expires = &expires
	}
	var err error
	if s.session, err = c.session(who, r.SessionID, writing); err != nil {
		return nil, err
	}
	c.shares = append(c.shares, s)
	return object{"share": s.describe(), "token": s.token}, nil
}

func (c *controller) listShares(who caller, r request) (object, error) {
	if who.share != nil {
		return nil, errOnlyReads
	}
	// Someone else's session has no shares, as far as the caller is told.
	owned, _ := c.session(who, r.SessionID, reading)
	all := slices.DeleteFunc(slices.Clone(c.shares), func(s *share) bool { return s.session != owned })
	found, next, err := cut(all, r.Page, func(s *share) string { return s.id })
	shares := []object{}
	for _, s := range found {
		shares = append(shares, s.describe())
	}
	return object{"shares": shares, "page": object{"nextPageToken": next}}, err
}

func (c *controller) revokeShare(who caller, r request) (object, error) {
	for i, s := range c.shares {
		if s.id == r.ShareID && s.session.creator == who.principal && !s.session.deleted {
			c.shares = slices.Delete(c.shares, i, i+1)
			return object{}, nil
		}
	}
	return nil, status.Error(codes.NotFound, "Session share not found")
}

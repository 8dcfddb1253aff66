package main

import (
	"cmp"
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

type caller struct {
	// What a session's creator is compared with.
	principal string
	claims    object
	// The share whose token came with the call.
	share *share
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	who, _ := ctx.Value(callerKey{}).(caller)
	return who
}

var errNobody = status.Error(codes.Unauthenticated, "invalid credentials")

// authenticate names the caller. X-Agent-Name counts for nothing in either mode.
func (c *controller) authenticate(ctx context.Context, headers http.Header, query url.Values) (context.Context, error) {
	user := cmp.Or(query.Get("user_id"), headers.Get("X-User-Id"), "admin@kagent.dev")
	who := caller{principal: user, claims: object{"sub": user}}
	if c.trustsProxy {
		var err error
		if who, err = c.bearer(headers.Values("Authorization")); err != nil {
			return nil, err
		}
	}
	c.calls.note(ctx, func(entry *call) { entry.User = who.principal })
	return context.WithValue(ctx, callerKey{}, who), nil
}

// bearer believes any JWT that has not expired. The same name from another issuer is another user.
func (c *controller) bearer(values []string) (caller, error) {
	if len(values) != 1 || !strings.HasPrefix(values[0], "Bearer ") {
		return caller{}, errNobody
	}
	claims := jwt.MapClaims{}
	if _, _, err := jwt.NewParser().ParseUnverified(values[0][len("Bearer "):], claims); err != nil {
		return caller{}, errNobody
	}
	text := func(name string) string {
		value, _ := claims[name].(string)
		return value
	}
	user := cmp.Or(text(c.userClaim), text("sub"))
	expiry, expires := claims["exp"]
	if seconds, _ := expiry.(float64); user == "" || expires && seconds <= float64(time.Now().Unix()) {
		return caller{}, errNobody
	}
	return caller{principal: encode("trusted-proxy:"+text("iss")) + "." + encode(user), claims: claims}, nil
}

func encode(text string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(text))
}

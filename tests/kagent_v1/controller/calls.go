package main

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"sync"
)

// call is a request as it arrived, whether or not it was then refused.
type call struct {
	Protocol string      `json:"protocol"`
	Method   string      `json:"method"`
	Path     string      `json:"path"`
	Query    string      `json:"query"`
	Headers  http.Header `json:"headers"`
	// The name of the RPC, and whom it was taken to be from, if it came that far.
	Operation string `json:"operation"`
	User      string `json:"user"`
	// The answer is still being written.
	Open bool `json:"open"`
}

type callLog struct {
	sync.Mutex
	calls []*call
}

type callKey struct{}

func (l *callLog) record(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		entry := &call{
			Protocol: r.Proto, Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery,
			Headers: r.Header.Clone(), Open: true,
		}
		l.Lock()
		l.calls = append(l.calls, entry)
		l.Unlock()
		ctx := context.WithValue(r.Context(), callKey{}, entry)
		defer l.note(ctx, func(entry *call) { entry.Open = false })
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (l *callLog) note(ctx context.Context, change func(*call)) {
	l.Lock()
	defer l.Unlock()
	change(ctx.Value(callKey{}).(*call))
}

// ServeHTTP lists the calls, without the first `?skip=` of them.
func (l *callLog) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	skip, _ := strconv.Atoi(r.URL.Query().Get("skip"))
	l.Lock()
	defer l.Unlock()
	writeJSON(w, append([]*call{}, l.calls[min(max(skip, 0), len(l.calls)):]...))
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value)
}

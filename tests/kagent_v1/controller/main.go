// A stand-in for the controller of kagent 1.0, written from its public source. It keeps everything in memory.
//
// It speaks through the same libraries as the real one, and refuses what that refuses. It has no cluster behind it:
// its agents are scripts (script.go), and it has only the services of api.proto.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

type controller struct {
	trustsProxy bool
	userClaim   string
	publicURL   string
	pause       time.Duration
	calls       callLog

	// Guards the lists, which are oldest first, and all that is in them.
	sync.Mutex
	sessions []*session
	shares   []*share
	tasks    []*task
	hooks    []*a2a.PushConfig
}

func main() {
	var c controller
	port := flag.Int("port", 8083, "the controller's port, on loopback")
	callsPort := flag.Int("calls-port", 0, "a port that lists the calls which the first has received")
	auth := flag.String("auth", "insecure", "insecure or trusted-proxy")
	flag.StringVar(&c.userClaim, "user-id-claim", "sub", "the claim that names the user, in trusted-proxy mode")
	flag.StringVar(&c.publicURL, "public-url", "", "the address in agent cards (default: its own)")
	flag.DurationVar(&c.pause, "pause", 0, "between the pieces of an answer")
	flag.Parse()

	c.trustsProxy = *auth == "trusted-proxy"
	if !c.trustsProxy && *auth != "insecure" {
		log.Fatalf("there is no auth mode %q", *auth)
	}
	if c.publicURL == "" {
		c.publicURL = fmt.Sprintf("http://127.0.0.1:%d", *port)
	}
	if *callsPort != 0 {
		listener := listen(*callsPort)
		go func() { log.Fatal(http.Serve(listener, &c.calls)) }()
	}
	server := http.Server{Handler: c.calls.record(c.routes()), Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	log.Fatal(server.Serve(listen(*port)))
}

func listen(port int) net.Listener {
	return must(net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// object is JSON.
type object = map[string]any

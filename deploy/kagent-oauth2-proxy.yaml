# Values for kagent's own chart, to add to those that set up its login. They let guests reach /share, which kagent's UI
# does not pass on, and keep links out of oauth2-proxy's log.
controller:
  auth:
    mode: trusted-proxy
oauth2-proxy:
  extraArgs:
    upstream: $(UPSTREAM_URL),http://kagent-controller:8083/share/
    skip-auth-route: ^/(health|login|share|share/.*)$
    # For a log without URLs instead, see request_logging_format in oauth2-proxy.cfg.
    request-logging: "false"

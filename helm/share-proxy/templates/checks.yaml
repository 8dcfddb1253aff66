{{- /* Stops the render at combinations that would be open to all, have no effect, or keep the pod from starting. */ -}}
{{- $v := .Values -}}
{{- $mode := $v.mode -}}
{{- $config := $v.config -}}
{{- $backend := $v.backend -}}
{{- $policy := $v.networkPolicy -}}
{{- $kind := include "share-proxy.backendKind" . -}}
{{- $kagent := ne $kind "a2a" -}}
{{- $v1 := eq $kind "kagent-v1" -}}
{{- $verifies := eq $config.auth "jwt" -}}
{{- $faults := list -}}

{{- if not $v.image.repository -}}
{{- $faults = append $faults "Set image.repository: build deploy/Dockerfile and push it." -}}
{{- end -}}

{{- /* The database */ -}}
{{- if eq (empty $v.database.url) (empty $v.database.urlSecret.name) -}}
{{- $faults = append $faults "Set exactly one of database.urlSecret.name and database.url." -}}
{{- end -}}
{{- if regexMatch "(?i)://[^/@]*:.*@|password\\s*=" $v.database.url -}}
{{- $faults = append $faults "database.url holds a password, which anyone who can see the pod could read. Use database.passwordSecret or database.urlSecret." -}}
{{- end -}}

{{- /* What each mode needs, and what it would ignore */ -}}
{{- $needed := get (dict "sidecar" (list "container" "port") "embedded" (list "podLabels" "port") "standalone" (list "url") "kagent" list) $mode -}}
{{- $optional := ternary (list "podLabels" "namespace" "external") list (eq $mode "standalone") -}}
{{- range $name, $value := omit $backend "kind" -}}
{{- if and $value (not (has $name (concat $needed $optional))) -}}
{{- $faults = append $faults (printf "backend.%s has no effect with mode %s. Remove it, or change mode." $name $mode) -}}
{{- end -}}
{{- end -}}
{{- range $needed -}}
{{- if not (get $backend .) -}}
{{- $faults = append $faults (printf "Mode %s needs backend.%s." $mode .) -}}
{{- end -}}
{{- end -}}
{{- if and (has $mode (list "kagent" "embedded")) (or $v.replicas $v.pod) -}}
{{- $faults = append $faults (printf "replicas and pod have no effect with mode %s. Set them in the chart that makes the pod." $mode) -}}
{{- end -}}
{{- if and (eq $mode "embedded") $v.image.pullSecrets -}}
{{- $faults = append $faults "image.pullSecrets has no effect with mode embedded. Set imagePullSecrets in the chart that makes the pod." -}}
{{- end -}}
{{- if and (eq $mode "sidecar") $kagent -}}
{{- $faults = append $faults (printf "For kagent, set mode to kagent%s." (ternary "" " and remove backend.kind" $v1)) -}}
{{- end -}}
{{- if and (eq $mode "kagent") (gt (int $v.shutdown.graceSeconds) 20) -}}
{{- $faults = append $faults "kagent's pod has 30 s to stop, and the controller goes first. Set shutdown.graceSeconds to 20 or less." -}}
{{- end -}}
{{- if and (ne $mode "kagent") (or $v.kagent.guard (eq (toString $v.kagent.inject) "policy")) -}}
{{- $faults = append $faults (printf "kagent.inject and kagent.guard have no effect with mode %s." $mode) -}}
{{- end -}}
{{- if and (eq (include "share-proxy.inject" .) "policy") (semverCompare "<1.36.0-0" .Capabilities.KubeVersion.Version) -}}
{{- $faults = append $faults (printf "kagent.inject policy needs Kubernetes 1.36, and this is %s. Use kagent.inject patch with kagent.guard." .Capabilities.KubeVersion.Version) -}}
{{- end -}}
{{- /* `helm template` looks nothing up. A release would own kagent's Deployment, and could delete it. */ -}}
{{- if eq (include "share-proxy.inject" .) "patch" -}}
{{- if lookup "apps/v1" "Deployment" .Release.Namespace "" -}}
{{- $faults = append $faults "kagent.inject patch is for helm template only. For a release, set kagent.inject to policy." -}}
{{- end -}}
{{- end -}}
{{- if and (eq $mode "kagent") (not $v.kagent.selector) -}}
{{- $faults = append $faults "Set kagent.selector: an empty one matches every pod in the namespace." -}}
{{- end -}}
{{- if and ($v.prometheusRule).enabled (not $v.serviceMonitor.enabled) -}}
{{- $faults = append $faults "prometheusRule needs serviceMonitor.enabled, whose metrics it reads." -}}
{{- end -}}
{{- if and $v.autoscaling.enabled (or (ne $mode "standalone") $v.replicas) -}}
{{- $faults = append $faults "autoscaling needs mode standalone, and replicas unset." -}}
{{- end -}}
{{- if gt (int $v.autoscaling.minReplicas) (int $v.autoscaling.maxReplicas) -}}
{{- $faults = append $faults "autoscaling.minReplicas is above autoscaling.maxReplicas." -}}
{{- end -}}

{{- /* No way around us */ -}}
{{- $ports := list (include "share-proxy.port" .) (include "share-proxy.backendPort" .) (toString (int $v.listen.adminPort)) -}}
{{- if ne (len (uniq $ports)) 3 -}}
{{- $faults = append $faults (printf "The proxy's port, the backend's and listen.adminPort must differ, but are %s." (join ", " $ports)) -}}
{{- end -}}
{{- $grpc := $config.grpcUpstream | default "" | trimSuffix "/" -}}
{{- /* Empty unless it is in our pod. */ -}}
{{- $grpcPort := regexFind "^https?://(127\\.0\\.0\\.1|localhost|\\[::1\\]):[0-9]+" $grpc | regexFind "[0-9]+$" -}}
{{- if and $grpcPort (has $grpcPort (list (first $ports) (last $ports) (include "share-proxy.guestPort" .))) -}}
{{- $faults = append $faults "config.grpcUpstream names one of the proxy's own ports." -}}
{{- else if and $v1 (eq $mode "kagent") $grpc (ne $grpcPort (index $ports 1)) -}}
{{- $faults = append $faults (printf "kagent 1.x serves gRPC on its one port. Set config.grpcUpstream to http://127.0.0.1:%s." (index $ports 1)) -}}
{{- end -}}
{{- range $policy.monitoringPorts -}}
{{- if has (toString (int .)) (append (initial $ports) $grpcPort) -}}
{{- $faults = append $faults (printf "Remove %d from networkPolicy.monitoringPorts: it serves the backend's API." (int .)) -}}
{{- end -}}
{{- end -}}
{{- if and $policy.monitoringPorts (eq $mode "standalone") -}}
{{- $faults = append $faults "networkPolicy.monitoringPorts has no effect with mode standalone. Admit the backend's scraper with a NetworkPolicy of your own." -}}
{{- end -}}
{{- range $backend.container.ports -}}
{{- if .hostPort -}}
{{- $faults = append $faults "Remove hostPort from backend.container: it is a way around the proxy." -}}
{{- end -}}
{{- end -}}
{{- if and (eq $mode "standalone") (not $backend.external) -}}
{{- if $kagent -}}
{{- $faults = append $faults "kagent's UI and agents call the controller's own Service, which would lead around standalone replicas. Use mode kagent." -}}
{{- else if and $policy.enabled (not $backend.podLabels) -}}
{{- $faults = append $faults "Set backend.podLabels, so that a NetworkPolicy keeps others from the backend, or backend.external if you do that by other means." -}}
{{- end -}}
{{- end -}}
{{- if and $backend.external $backend.podLabels -}}
{{- $faults = append $faults "Set only one of backend.external and backend.podLabels." -}}
{{- end -}}
{{- if and $policy.enabled (not $policy.from) (ne $mode "kagent") (or (not $verifies) $config.defaultUser) -}}
{{- $faults = append $faults "Whoever reaches the proxy is believed. Name your login proxy in networkPolicy.from, or use config.auth jwt without config.defaultUser." -}}
{{- end -}}
{{- if and $policy.enabled $v.serviceMonitor.enabled (not $policy.monitoringFrom) -}}
{{- $faults = append $faults "Name Prometheus in networkPolicy.monitoringFrom, or the ServiceMonitor's scrapes are dropped." -}}
{{- end -}}

{{- /* The way in from outside */ -}}
{{- if and (or $v.ingress.enabled $v.httpRoute.enabled) (not $v.loginProxy.service) (or (not $verifies) $config.defaultUser) -}}
{{- $faults = append $faults "An Ingress or HTTPRoute straight to the proxy would let anyone pass for a user. Set loginProxy.service, or use config.auth jwt without config.defaultUser." -}}
{{- end -}}
{{- with int $v.service.grpcPort -}}
{{- if has . (list (int $v.service.port) (int $v.listen.adminPort)) -}}
{{- $faults = append $faults "service.grpcPort must differ from service.port and listen.adminPort." -}}
{{- end -}}
{{- end -}}
{{- if and $v.ingress.enabled (not $v.ingress.host) -}}
{{- $faults = append $faults "Set ingress.host." -}}
{{- end -}}
{{- if and $v.httpRoute.enabled (not $v.httpRoute.parentRefs) -}}
{{- $faults = append $faults "Name the Gateway in httpRoute.parentRefs." -}}
{{- end -}}

{{- /* What the proxy would refuse at its start, when the backend is already waiting for it */ -}}
{{- if not $config.auth -}}
{{- $faults = append $faults "Set config.auth to header, trusted-jwt or jwt; docs/identity.md says which." -}}
{{- end -}}
{{- if ne $verifies (not (empty $config.jwtIssuer)) -}}
{{- $faults = append $faults "config.auth jwt and config.jwtIssuer go together: set both or neither." -}}
{{- end -}}
{{- range $name, $needs := dict "jwtIssuer" "jwtAudience" "jwtAudience" "jwtIssuer" "jwtAudienceClaim" "jwtIssuer" "jwksUrl" "jwtIssuer" "agentIssuer" "agentNamespace" "agentJwksUrl" "agentIssuer" "agentJwksTokenFile" "agentIssuer" -}}
{{- if and (get $config $name) (not (get $config $needs)) -}}
{{- $faults = append $faults (printf "config.%s needs config.%s." $name $needs) -}}
{{- end -}}
{{- end -}}
{{- if and (eq $config.auth "header") (or $config.agentIssuer $config.agentNamespace) -}}
{{- $faults = append $faults "config.agentIssuer and config.agentNamespace have no effect with config.auth header. Admit the agents' namespaces in networkPolicy.from." -}}
{{- end -}}
{{- if and $kagent $verifies (not $config.agentIssuer) -}}
{{- $faults = append $faults "With config.auth jwt, kagent's agents are refused until you set config.agentIssuer and config.agentNamespace." -}}
{{- end -}}
{{- if and $kagent (or (eq (toString $config.otherRoutes) "closed") $config.listRoute $config.a2aPath $config.chatPath) -}}
{{- $faults = append $faults "config.otherRoutes, listRoute, a2aPath and chatPath have no effect with kagent." -}}
{{- end -}}
{{- if and (eq $kind "kagent") (or $grpc $v.service.grpcPort) -}}
{{- $faults = append $faults "config.grpcUpstream and service.grpcPort have no effect with kagent 0.9 and 0.10, which have no gRPC. For 1.x, set backend.kind to kagent-v1." -}}
{{- end -}}
{{- if and $config.kagentIssuer (not $v1) -}}
{{- $faults = append $faults "config.kagentIssuer has no effect unless backend.kind is kagent-v1." -}}
{{- end -}}
{{- if and $config.kagentIssuer (eq $config.auth "header") -}}
{{- $faults = append $faults "config.kagentIssuer needs config.auth trusted-jwt or jwt: kagent would take users from bearers, and the proxy from a header that anyone can set." -}}
{{- end -}}
{{- if and $config.kagentIssuer $config.jwtIssuer (ne (toString $config.kagentIssuer) (toString $config.jwtIssuer)) -}}
{{- $faults = append $faults "config.kagentIssuer differs from config.jwtIssuer, so users would be taken for their namesakes at another issuer." -}}
{{- end -}}
{{- range $name, $given := dict "agentAccess enforce" (eq (toString $config.agentAccess) "enforce") "shareTools" $config.shareTools "kagentUiUrl" $config.kagentUiUrl "upstreamTokenFile" $config.upstreamTokenFile -}}
{{- if and $v1 $given -}}
{{- $faults = append $faults (printf "config.%s is not offered with kagent 1.x; see docs/kagent-v1.md." $name) -}}
{{- end -}}
{{- end -}}
{{- $guestPort := include "share-proxy.guestPort" . -}}
{{- $widths := dict "listed" 1 "org" 2 "authenticated" 3 "public" 4 -}}
{{- $widest := get $widths ($config.maxAudience | default "public") -}}
{{- if and $guestPort (not (and $config.allowGuests $config.guestUrl (eq $widest 4))) -}}
{{- $faults = append $faults "guests.enabled needs config.allowGuests and config.guestUrl, and no narrower config.maxAudience." -}}
{{- end -}}
{{- if has $guestPort $ports -}}
{{- $faults = append $faults "guests.port must differ from the proxy's other ports and the backend's." -}}
{{- end -}}
{{- if and (not $guestPort) (or $config.guestUrl (($v.guests).ingress).enabled) -}}
{{- $faults = append $faults "config.guestUrl and guests.ingress have no effect until guests.enabled is true." -}}
{{- end -}}
{{- if gt (get $widths ($config.defaultAudience | default "listed")) $widest -}}
{{- $faults = append $faults "config.defaultAudience is wider than config.maxAudience." -}}
{{- end -}}
{{- if and (eq (toString $config.defaultAudience) "public") (not $config.allowGuests) -}}
{{- $faults = append $faults "config.defaultAudience public needs config.allowGuests." -}}
{{- end -}}
{{- if and $config.allowGuests $config.defaultUser $v.loginProxy.service -}}
{{- $faults = append $faults "config.allowGuests cannot go with both config.defaultUser and a login proxy: a guest whom that lets through would be the default user." -}}
{{- end -}}
{{- if and $config.allowGuests $config.defaultUser (not $guestPort) -}}
{{- $faults = append $faults "config.allowGuests cannot go with config.defaultUser: every guest would be that user. Give guests a port of their own with guests.enabled." -}}
{{- end -}}
{{- if and (or $v.agents $config.agentCreator) (ne (toString $config.agentAccess) "enforce") -}}
{{- $faults = append $faults "agents or config.agentCreator has no effect until config.agentAccess is enforce." -}}
{{- end -}}
{{- range $v.env -}}
{{- if or (hasPrefix "SHARE_PROXY_" .name) (eq .name "TMPDIR") -}}
{{- $faults = append $faults (printf "Remove %s from env: settings go under config or database, and the chart places the spool." .name) -}}
{{- end -}}
{{- end -}}

{{- with $faults -}}
{{- fail (printf "\n- %s" (join "\n- " .)) -}}
{{- end -}}

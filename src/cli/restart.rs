//! `share-proxy restart`: makes the chart's admission policy take effect on the pods that are running.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use chrono::Utc;
use http::{HeaderMap, Method, header};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::commands::RestartConfig;
use super::json_client::JsonClient;
use super::support::{say, until};
use crate::http::target::encode_segment;
use crate::http::tls::{certificates_in, roots_of};
use crate::runtime::secret_file::read_secret;

/// An API server takes about a second to load a policy.
const POLICY_DEADLINE: Duration = Duration::from_secs(30);
/// For a cluster's other API servers, which may be that much behind the one that has answered.
const SETTLING: Duration = Duration::from_secs(2);

fn api_server(config: &RestartConfig) -> Result<JsonClient> {
    let variable = |name| std::env::var(name).with_context(|| format!("{name} is not set; run this in a pod"));
    let (host, port) = (variable("KUBERNETES_SERVICE_HOST")?, variable("KUBERNETES_SERVICE_PORT")?);
    let base = if host.contains(':') { format!("https://[{host}]:{port}") } else { format!("https://{host}:{port}") };
    let bearer = format!("Bearer {}", read_secret(&config.account.join("token"))?).try_into()?;
    let roots = roots_of(certificates_in(&config.account.join("ca.crt"))?);
    JsonClient::new(&base, roots, HeaderMap::from_iter([(header::AUTHORIZATION, bearer)]))
}

fn is_rolled_out(deployment: &Value) -> bool {
    let (status, wanted) = (&deployment["status"], deployment["spec"]["replicas"].as_i64().unwrap_or(1));
    status["observedGeneration"].as_i64() >= deployment["metadata"]["generation"].as_i64()
        && ["replicas", "updatedReplicas", "availableReplicas"]
            .iter()
            .all(|count| status[count].as_i64().unwrap_or(0) == wanted)
}

pub async fn run(config: &RestartConfig) -> Result<()> {
    let (api, deadline, (namespace, name)) = (api_server(config)?, Instant::now() + config.timeout, &config.deployment);
    let deployment =
        format!("/apis/apps/v1/namespaces/{}/deployments/{}", encode_segment(namespace), encode_segment(name));
    let pods = format!("/api/v1/namespaces/{}/pods", encode_segment(namespace));
    let is_current = |pod: &Value| pod["metadata"]["annotations"][&config.annotation.0] == config.annotation.1;

    let found = api.call(Method::GET, &deployment, None).await;
    let found = found
        .map_err(|error| anyhow!("{error}. Install kagent first, in this namespace, or set kagent.deployment."))?;
    let (template, labels) = (&found["spec"]["template"], &found["spec"]["template"]["metadata"]["labels"]);
    let is_given = |(key, value): (&String, &Value)| config.selector.iter().any(|it| it.0 == *key && *value == it.1);
    let own = &found["spec"]["selector"]["matchLabels"];
    ensure!(
        config.selector.iter().all(|(key, value)| labels[key] == *value),
        "kagent.selector matches no pod of {name}, so none would get the sidecar. Set it to {own}."
    );
    ensure!(
        own.as_object().into_iter().flatten().all(is_given),
        "kagent.selector could match other pods than those of {name}. Set it to {own}."
    );
    ensure!(found["spec"]["paused"] != true, "{name} is paused. Resume it with kubectl rollout resume.");
    if config.check_only {
        return say(format!("kagent.selector matches the pods of {name}"));
    }

    let metadata = json!({"generateName": format!("{name}-"), "labels": labels, "annotations": template["metadata"]["annotations"]});
    let pod = json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]});
    let rehearse = async || {
        let made = api.call(Method::POST, &format!("{pods}?dryRun=All"), Some(&pod)).await?;
        is_current(&made).then_some(()).context("the admission policy does not give it the sidecar")
    };
    let rehearsed = until(deadline.min(Instant::now() + POLICY_DEADLINE), rehearse).await;
    rehearsed.with_context(|| format!("{name} was not restarted, as a new pod would not be right"))?;

    let selector = Vec::from_iter(config.selector.iter().map(|(key, value)| format!("{key}={value}"))).join(",");
    let count_outdated = async || {
        let list = api.call(Method::GET, &format!("{pods}?labelSelector={}", encode_segment(&selector)), None).await?;
        let has_ended = |pod: &Value| matches!(pod["status"]["phase"].as_str(), Some("Failed" | "Succeeded"));
        let is_staying = |pod: &&Value| pod["metadata"]["deletionTimestamp"].is_null() && !has_ended(pod);
        anyhow::Ok(
            list["items"].as_array().into_iter().flatten().filter(is_staying).filter(|pod| !is_current(pod)).count(),
        )
    };
    sleep(SETTLING).await;
    // A ReplicaSet whose pods have been refused may wait many minutes before it tries again.
    if count_outdated().await? > 0 || !is_rolled_out(&found) {
        let annotations = json!({"kubectl.kubernetes.io/restartedAt": Utc::now()});
        let patch = json!({"spec": {"template": {"metadata": {"annotations": annotations}}}});
        api.call(Method::PATCH, &format!("{deployment}?fieldManager=share-proxy-restart"), Some(&patch)).await?;
        say(format!("restarting {name}"))?;
    }
    let is_done = async || {
        ensure!(is_rolled_out(&api.call(Method::GET, &deployment, None).await?), "its new pods are not ready");
        (count_outdated().await? == 0).then_some(()).context("a pod that kagent.selector matches was not replaced")
    };
    let advice = "See the log of the container share-proxy in its new pod, then fix the values or roll back. An old pod \
                  is as it was, so it is unguarded if it had no sidecar";
    until(deadline, is_done).await.with_context(|| format!("{name} did not roll out. {advice}"))?;
    say(format!("every pod of {name} has the sidecar, with these values"))
}

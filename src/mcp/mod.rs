//! The share tools over MCP, for agents that are not kagent's. They call what the routes call.

use std::sync::{Arc, OnceLock};

use http::{HeaderMap, HeaderName, Method};
use http_body_util::{BodyExt, Full};
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, Implementation, ListToolsResult, PaginatedRequestParams,
    ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use rmcp::{ErrorData, RoleServer, ServerHandler};
use serde_json::{Map, Value, json};

use crate::api::{Call, Content, Response, invalid_setting, links, unknown_setting};
use crate::app::App;
use crate::identity::single;
use crate::ids::SessionId;
use crate::model::{Caller, Link};
use crate::policy;
use crate::refusal::Refusal;
use crate::target::Target;

/// Set by the agent's own code, it keeps the model from choosing the session.
const SESSION: HeaderName = HeaderName::from_static("x-session-id");

pub async fn answer(call: &Call<'_>) -> Result<Response, Refusal> {
    policy::tool_holder(call.caller, &call.app.config.agents.share_tools)?;
    let tools = Tools { app: Arc::clone(call.app), caller: call.caller.clone(), headers: call.headers.clone() };
    // Stateless, so that any replica can take any call. Callers are known by their identity, not by a host name.
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .disable_allowed_hosts();
    let service =
        StreamableHttpService::new(move || Ok(tools.clone()), Arc::new(NeverSessionManager::default()), config);
    let mut request = http::Request::new(Full::new(call.body.clone()));
    (*request.method_mut(), *request.headers_mut()) = (call.method.clone(), call.headers.clone());
    let exchange = async {
        let (head, body) = service.handle(request).await.into_parts();
        let Ok(body) = body.collect().await;
        Response::from_parts(head, Content::Whole(body.to_bytes()))
    };
    let answer = tokio::time::timeout(std::time::Duration::from_secs(30), exchange).await;
    answer.map_err(|_| {
        Refusal::bad_request("not_supported", "These tools send no notifications, so there is nothing to listen to.")
    })
}

#[derive(Clone)]
struct Tools {
    app: Arc<App>,
    caller: Caller,
    headers: HeaderMap,
}

impl ServerHandler for Tools {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("share-proxy", env!("CARGO_PKG_VERSION")))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let tools = serde_json::from_value(self.descriptions())
            .map_err(|_| ErrorData::internal_error("The tools cannot be listed.", None))?;
        Ok(ListToolsResult::with_all_items(tools))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let result = match self.run(&request.name, request.arguments.unwrap_or_default()).await {
            Ok(result) => CallToolResult::structured(result),
            Err(Refusal { status, code, sentence, .. }) => {
                tracing::info!(status = status.as_u16(), code, reason = &*sentence, operation = "ShareTool", "refused");
                CallToolResult::structured_error(json!({"error": sentence, "code": code}))
            }
        };
        Ok(result.into())
    }
}

impl Tools {
    fn descriptions(&self) -> Value {
        let tool = |name, description, mut properties: Value, mut required: Vec<&str>| {
            if !self.headers.contains_key(SESSION) {
                properties["session_id"] =
                    json!({"type": "string", "description": "The contextId of the current conversation."});
                required.push("session_id");
            }
            let schema = json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false});
            json!({"name": name, "description": description, "inputSchema": schema})
        };
        let audiences =
            ["authenticated", "public"].into_iter().take(1 + usize::from(self.app.config.agents.share_tools_public));
        let settings = json!({
            "read_only": {"type": "boolean", "default": true, "description": "false lets visitors send messages."},
            "ttl": {"type": "string", "description": "How long the link lasts, such as 90m or 7d."},
            "audience": {"type": "string", "enum": audiences.collect::<Value>(), "description": "Who can open it."},
        });
        let token = json!({"token": {"type": "string", "description": "The link's token, from list_share_links."}});
        json!([
            tool(
                "create_share_link",
                "Makes a link to the current conversation, and returns its URL.",
                settings,
                vec![]
            ),
            tool("list_share_links", "Lists the links to the current conversation.", json!({}), vec![]),
            tool("delete_share_link", "Revokes a link to the current conversation at once.", token, vec!["token"]),
        ])
    }

    async fn run(&self, tool: &str, mut arguments: Map<String, Value>) -> Result<Value, Refusal> {
        let argument = arguments.remove("session_id");
        let session = match (single(&self.headers, &SESSION)?, argument.as_ref().and_then(Value::as_str)) {
            (Some(fixed), Some(chosen)) if fixed != chosen => {
                return Err(invalid_setting("session_id is not the current session."));
            }
            (Some(id), _) | (None, Some(id)) => SessionId::parse(id)?,
            (None, None) => return Err(invalid_setting("Give session_id, or the header X-Session-Id.")),
        };
        let (target, tried) = (Target::parse(b"/")?, OnceLock::new());
        let (app, caller, headers) = (&self.app, &self.caller, &self.headers);
        let call = Call {
            app,
            caller,
            tried: &tried,
            method: &Method::POST,
            target: &target,
            headers,
            body: Default::default(),
        };
        links::check_agent(&call, &session).await?;
        match tool {
            "create_share_link" => {
                match arguments.keys().find(|key| !["read_only", "ttl", "audience"].contains(&key.as_str())) {
                    Some(key) => Err(unknown_setting(key)),
                    None => Ok(self.shown(&links::make(&call, &session, arguments).await?)),
                }
            }
            "list_share_links" => Ok(
                json!({"links": links::of_session(&call, &session).await?.iter().map(|link| self.shown(link)).collect::<Value>()}),
            ),
            "delete_share_link" => {
                let token = arguments
                    .get("token")
                    .and_then(Value::as_str)
                    .ok_or_else(|| invalid_setting("token is required."))?;
                links::revoke(&call, &session, token).await.map(|_| json!({"revoked": true}))
            }
            _ => Err(Refusal::not_found("There is no such tool.")),
        }
    }

    fn shown(&self, link: &Link) -> Value {
        let config = &self.app.config;
        let address = config.public_url.as_ref().map(ToString::to_string).unwrap_or_default();
        json!({
            "url": format!("{address}{}/{}", config.prefix, link.token.reveal()),
            "token": link.token.reveal(),
            "read_only": link.settings.read_only,
            "expires_at": link.settings.expires_at,
        })
    }
}

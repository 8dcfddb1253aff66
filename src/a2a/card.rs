//! Agent cards: which interfaces they list, and how they come to advertise us.

use serde_json::{Map, Value};

use crate::model::{Binding, Endpoint, Version};

/// The lists of interfaces, 1.0 then 0.3, each with the key that names an interface's binding.
const LISTS: [(&str, &str); 4] = [
    ("supportedInterfaces", "protocolBinding"),
    ("supported_interfaces", "protocol_binding"),
    ("additionalInterfaces", "transport"),
    ("additional_interfaces", "transport"),
];

/// Reads a binding that we can inspect. A card that names none means JSON-RPC.
fn binding(name: Option<&Value>) -> Option<Binding> {
    match name.and_then(Value::as_str).unwrap_or_default().to_ascii_uppercase().as_str() {
        "" | "JSONRPC" => Some(Binding::JsonRpc),
        "HTTP+JSON" => Some(Binding::Rest),
        "GRPC" => Some(Binding::Grpc),
        _ => None,
    }
}

fn url_path(url: &str) -> &str {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    rest.find('/').map_or("", |slash| &rest[slash..])
}

/// What a card says of how its agent is called.
#[derive(Default)]
pub struct Card {
    pub interfaces: Vec<Endpoint>,
    /// The extensions without which it turns a call down.
    pub required_extensions: Vec<String>,
    pub output_modes: Vec<String>,
    pub streams: bool,
}

impl Card {
    pub fn new(interfaces: Vec<Endpoint>, card: &Value) -> Self {
        let listed = |list: &Value| list.as_array().cloned().unwrap_or_default().into_iter();
        let required = listed(&card["capabilities"]["extensions"]).filter(|extension| extension["required"] == true);
        Self {
            interfaces,
            required_extensions: required.filter_map(|extension| Some(extension["uri"].as_str()?.to_owned())).collect(),
            output_modes: listed(&card["defaultOutputModes"])
                .filter_map(|mode| Some(mode.as_str()?.to_owned()))
                .collect(),
            streams: card["capabilities"]["streaming"] == true,
        }
    }
}

/// How the addresses in a card map to paths on this proxy.
pub struct Addresses<'a> {
    /// Our address as the client sees it, with no slash at the end.
    pub public: &'a str,
    /// The path of the upstream URL, which we add to every request.
    pub mount: &'a str,
}

impl Addresses<'_> {
    /// The path on this proxy that leads to what the card calls `url`.
    fn local_path<'u>(&self, url: &'u str) -> &'u str {
        let under = |text: &'u str, prefix: &str| {
            text.strip_prefix(prefix).filter(|rest| !prefix.is_empty() && (rest.is_empty() || rest.starts_with('/')))
        };
        let path = url_path(url);
        under(url, self.public).or_else(|| under(path, self.mount)).unwrap_or(path)
    }

    /// Our address for gRPC, which has no path: with a scheme if the card's `url` has one, and else with a port.
    fn grpc_address(&self, url: &str) -> String {
        let (scheme, rest) = self.public.split_once("://").unwrap_or(("http", self.public));
        let host = rest.split('/').next().unwrap_or(rest);
        let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
        match (url.starts_with("http://") || url.starts_with("https://"), has_port) {
            (true, _) => format!("{scheme}://{host}"),
            (false, true) => host.to_owned(),
            (false, false) => format!("{host}:{}", if scheme == "https" { 443 } else { 80 }),
        }
    }

    /// The interfaces of `card` that we can inspect.
    pub fn endpoints(&self, card: &Value) -> Vec<Endpoint> {
        let listed = LISTS.iter().flat_map(|&(list, key)| {
            card[list].as_array().into_iter().flatten().map(move |interface| (interface, key))
        });
        listed
            .chain([(card, "preferredTransport")])
            .filter_map(|(interface, key)| {
                let is_1 = interface["protocolVersion"].as_str().is_some_and(|version| version.starts_with('1'));
                let (binding, path) = (binding(interface.get(key))?, self.local_path(interface["url"].as_str()?));
                let path = if binding == Binding::Grpc { "" } else { path };
                let base = path.strip_suffix("/message:send").or_else(|| path.strip_suffix("/message:stream"));
                Some(Endpoint {
                    binding: if base.is_some() { Binding::Rest } else { binding },
                    version: if is_1 { Version::V1_0 } else { Version::V0_3 },
                    path: base.unwrap_or(path).to_owned(),
                    tenant: interface["tenant"].as_str().unwrap_or_default().to_owned(),
                    enveloped: base.is_some() && binding == Binding::JsonRpc,
                })
            })
            .collect()
    }

    /// Points the card at us and drops the bindings that are not `served`.
    /// `fixed_path` is where the agent is, for a backend whose cards may say otherwise.
    pub fn advertise(&self, card: &mut Map<String, Value>, served: &[Binding], fixed_path: Option<&str>) {
        let before = card.clone();
        let redirect = |interface: &mut Map<String, Value>, key: &str| {
            let binding = binding(interface.get(key));
            if let Some(Value::String(url)) = interface.get_mut("url") {
                *url = match binding {
                    Some(Binding::Grpc) => self.grpc_address(url),
                    _ => format!("{}{}", self.public, fixed_path.unwrap_or_else(|| self.local_path(url))),
                };
            }
            binding.is_some_and(|binding| served.contains(&binding))
        };
        for (list, key) in LISTS {
            if let Some(Value::Array(interfaces)) = card.get_mut(list) {
                interfaces.retain_mut(|interface| interface.as_object_mut().is_some_and(|it| redirect(it, key)));
            }
        }
        if !redirect(card, "preferredTransport") {
            let next = card.get("additionalInterfaces").and_then(|interfaces| interfaces.get(0)).cloned();
            match next {
                Some(next) => {
                    card.insert("url".into(), next["url"].clone());
                    card.insert("preferredTransport".into(), next["transport"].clone());
                }
                None => card.retain(|key, _| key != "url" && key != "preferredTransport"),
            }
        }
        if *card != before {
            // They signed other content, and a client would reject the card as forged.
            card.shift_remove("signatures");
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn advertised(mut card: Value) -> Value {
        let addresses = Addresses { public: "https://agents.example/team", mount: "/inner" };
        addresses.advertise(card.as_object_mut().unwrap(), &[Binding::JsonRpc, Binding::Rest], None);
        card
    }

    #[test]
    fn a_card_advertises_only_what_we_inspect_at_our_address() {
        let card = json!({
            "url": "10.0.0.1:50051", "preferredTransport": "GRPC", "signatures": [{}],
            "additionalInterfaces": [
                {"url": "10.0.0.1:50051", "transport": "GRPC"},
                {"url": "http://10.0.0.1/inner/rest", "transport": "HTTP+JSON"},
            ],
            "supportedInterfaces": [
                {"url": "http://10.0.0.1/innermost", "protocolBinding": "JSONRPC"},
                {"url": "ws://10.0.0.1/", "protocolBinding": "WEBSOCKET"},
            ],
        });
        let expected = json!({
            "url": "https://agents.example/team/rest", "preferredTransport": "HTTP+JSON",
            "additionalInterfaces": [{"url": "https://agents.example/team/rest", "transport": "HTTP+JSON"}],
            "supportedInterfaces": [{"url": "https://agents.example/team/innermost", "protocolBinding": "JSONRPC"}],
        });
        assert_eq!(advertised(card), expected);
    }

    #[test]
    fn grpc_is_advertised_at_our_host_in_the_form_that_the_card_uses() {
        let table = [
            ("https://agents.example/team", "10.0.0.1:50051", "agents.example:443"),
            ("https://agents.example/team", "http://10.0.0.1:50051/x", "https://agents.example"),
            ("http://[::1]", "dns:///agent:1", "[::1]:80"),
            ("http://[::1]:8080", "agent:1", "[::1]:8080"),
        ];
        for (public, theirs, ours) in table {
            let mut card = json!({"url": theirs, "preferredTransport": "GRPC"});
            Addresses { public, mount: "" }.advertise(card.as_object_mut().unwrap(), &[Binding::Grpc], None);
            assert_eq!(card, json!({"url": ours, "preferredTransport": "GRPC"}));
        }
    }

    #[test]
    fn a_card_that_already_names_us_keeps_its_signature() {
        let card = json!({"url": "https://agents.example/team/rpc", "signatures": [{}]});
        assert_eq!(advertised(card.clone()), card);
    }
}

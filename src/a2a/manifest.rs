//! Reads which agent a kagent manifest is, and which other agents it would call as tools.

use super::keys::resembles;
use super::scanner::{Found, Kind, Reader, Scanner};
use crate::ids::AgentRef;
use crate::refusal::Refusal;

const MAX_TOOL_AGENTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Root,
    Metadata,
    Spec,
    Declarative,
    Tools,
    Tool,
    ToolAgent,
    Name,
    Namespace,
}

#[derive(Default)]
pub struct Manifest {
    /// The places met so far. Go merges an object that is given twice, so that is refused.
    seen: Vec<Place>,
    irregular: bool,
    /// The namespace and name in the object being read.
    current: (String, String),
    own: (String, String),
    tools: Vec<(String, String)>,
}

impl Manifest {
    /// The agents among the tools of a manifest that kagent has stored.
    pub fn tools_of(stored: &serde_json::Value) -> Vec<AgentRef> {
        let mut scanner = Scanner::new(Self::default());
        let manifest = scanner.feed(stored.to_string().as_bytes()).and_then(|()| scanner.finish());
        manifest.ok().and_then(|manifest| manifest.agents().ok()).map(|(_, tools)| tools).unwrap_or_default()
    }

    /// The agent, and the agents among its tools.
    pub fn agents(self) -> Result<(AgentRef, Vec<AgentRef>), Refusal> {
        if self.irregular {
            return Err(Refusal::ambiguous(
                "The agent's names are given twice or in another spelling, or it has over 64 agents as tools.",
            ));
        }
        let unnamed = |_| {
            Refusal::bad_request(
                "invalid_agent",
                "The agent needs a metadata.namespace, and a metadata.name with no slash.",
            )
        };
        let (namespace, name) = &self.own;
        let tool = |(in_namespace, name): &(String, String)| match name.contains('/') {
            true => AgentRef::parse(name),
            false => AgentRef::from_parts(if in_namespace.is_empty() { namespace } else { in_namespace }, name),
        };
        Ok((
            AgentRef::from_parts(namespace, name).map_err(unnamed)?,
            self.tools.iter().map(tool).collect::<Result<_, _>>()?,
        ))
    }
}

impl Reader for Manifest {
    type Place = Place;

    fn root(&self) -> Place {
        Place::Root
    }

    fn member(&mut self, object: Place, key: &str) -> Option<Place> {
        let members: &[(&str, Place)] = match object {
            Place::Root => &[("metadata", Place::Metadata), ("spec", Place::Spec)],
            Place::Spec => &[("declarative", Place::Declarative)],
            Place::Declarative => &[("tools", Place::Tools)],
            Place::Tool => &[("agent", Place::ToolAgent)],
            Place::Metadata | Place::ToolAgent => &[("name", Place::Name), ("namespace", Place::Namespace)],
            _ => &[],
        };
        let &(canonical, place) = members.iter().find(|(name, _)| resembles(key, name))?;
        self.irregular |= key != canonical || self.seen.contains(&place);
        self.seen.extend((!self.irregular).then_some(place));
        Some(place)
    }

    fn element(&mut self, array: Place) -> Option<Place> {
        (array == Place::Tools).then_some(Place::Tool)
    }

    fn value(&mut self, place: Place, found: &Found<'_>) {
        match (place, found.kind) {
            (Place::Name, _) => self.current.1 = found.text().unwrap_or_default().into_owned(),
            (Place::Namespace, _) => self.current.0 = found.text().unwrap_or_default().into_owned(),
            (Place::Metadata, _) => self.own = std::mem::take(&mut self.current),
            (Place::ToolAgent, Kind::Object) if self.tools.len() == MAX_TOOL_AGENTS => self.irregular = true,
            (Place::ToolAgent, Kind::Object) => self.tools.push(std::mem::take(&mut self.current)),
            (Place::Tool, _) => self.seen.retain(|seen| *seen != Place::ToolAgent),
            _ => {}
        }
        if matches!(place, Place::Metadata | Place::ToolAgent) {
            self.seen.retain(|seen| !matches!(seen, Place::Name | Place::Namespace));
        }
    }
}

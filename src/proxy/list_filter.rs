//! Takes other people's conversations out of the answer of a `--list-route`.

use std::collections::{HashMap, HashSet};

use serde_json::value::RawValue;

use crate::json::Node;
use crate::model::{Caller, Claim};
use crate::policy;
use crate::refusal::Refusal;
use crate::store::A2aSessions;
use crate::uuids::{self, Uuid};

/// How many objects a list may be wrapped in, as in `{"data": {"items": […]}}`.
const MAX_WRAPPING: usize = 4;

/// `None` if the answer can stay as it is. With an `id_key`, an entry that lacks it is left out:
/// the request chose its fields so that we cannot tell whose it is.
pub async fn filter(
    sessions: &A2aSessions,
    caller: &Caller,
    id_key: Option<&str>,
    body: &[u8],
) -> Result<Option<String>, Refusal> {
    let claims = sessions.claims(&Vec::from_iter(uuids::within(body))).await?;
    let list = List { caller, claims, id_key };
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    match serde_json::from_slice::<&RawValue>(body).map(Node::new) {
        Ok(answer) if answer.is_array() || answer.is_object() && !list.is_named_for_another(answer) => {
            Ok(list.without_others(answer, 0))
        }
        _ if list.names_another(&uuids::within(body)) => Err(Refusal::backend_error(
            "The answer of this --list-route names someone else's session, and is no JSON list to leave it out of.",
        )),
        _ => Ok(None),
    }
}

struct List<'a> {
    caller: &'a Caller,
    claims: HashMap<Uuid, Claim>,
    id_key: Option<&'a str>,
}

impl List<'_> {
    fn names_another(&self, uuids: &HashSet<Uuid>) -> bool {
        let mut claims = uuids.iter().filter_map(|uuid| self.claims.get(uuid));
        claims.any(|claim| !policy::may_mention(self.caller, None, claim))
    }

    fn is_named_for_another(&self, object: Node<'_>) -> bool {
        let strings = object.members().filter(|(_, value)| value.is_string());
        self.names_another(&strings.flat_map(|(_, value)| uuids::within(value.json().as_bytes())).collect())
    }

    /// An entry's own ids come first, or a visitor could hide a conversation from its owner by saying an id in it.
    fn shows(&self, entry: Node<'_>) -> bool {
        let ids =
            entry.members().filter(|(key, _)| key == "id" || ["_id", "Id", "ID"].iter().any(|end| key.ends_with(end)));
        let mut uuids: HashSet<Uuid> =
            ids.filter_map(|(_, id)| id.text()).flat_map(|id| uuids::spelled_by(&id)).collect();
        if !uuids.iter().any(|uuid| self.claims.contains_key(uuid)) {
            uuids = uuids::within(entry.json().as_bytes());
        }
        !self.names_another(&uuids) && self.id_key.is_none_or(|key| !entry.is_object() || entry.get(key).is_string())
    }

    fn without_others(&self, value: Node<'_>, depth: usize) -> Option<String> {
        if value.is_array() {
            let shown: Vec<&str> = value.items().filter(|entry| self.shows(*entry)).map(Node::json).collect();
            return (shown.len() < value.items().count()).then(|| format!("[{}]", shown.join(",")));
        }
        let (mut shown, mut changed) = (Vec::new(), false);
        for (key, member) in value.members() {
            let is_searched = depth < MAX_WRAPPING && (member.is_array() || member.is_object());
            let is_anothers = match is_searched {
                true => self.is_named_for_another(member),
                false => self.names_another(&uuids::within(member.json().as_bytes())),
            };
            if is_anothers || self.names_another(&uuids::within(key.as_bytes())) {
                changed = true;
                continue;
            }
            let filtered = if is_searched { self.without_others(member, depth + 1) } else { None };
            changed |= filtered.is_some();
            shown.push(format!("{}:{}", serde_json::json!(key), filtered.as_deref().unwrap_or(member.json())));
        }
        changed.then(|| format!("{{{}}}", shown.join(",")))
    }
}

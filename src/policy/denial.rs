//! The reasons for saying no, and what the caller is told.

use http::StatusCode;

use crate::model::{Refusal, Role};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    MalformedToken,
    UnknownToken,
    Expired,
    Paused,
    SignInFirst,
    OtherOrg,
    NotListed,
    AudienceTooWide,
    PasscodeFirst,
    WrongPasscode,
    GuestElsewhere,
    PageOnly,
    OwnerApproves,
    NoFork,
    Changed,
    OwnerLostAgent,
    NoSuchAgent,
    RoleTooLow(Role),
    NameTaken,
    NoCreator,
    HiddenTool,
    TaskBusy,
    AdminOnly,
    NotForAgents,
    NoShareTools,
    VisitorsTurn,
    AgentPublishes,
    ReadOnly,
    OwnerOnly,
    Webhook,
    /// No link opens this; the text says what it is.
    NotLent(&'static str),
    /// The backend cannot do it; the text is the whole sentence.
    NotOffered(&'static str),
    OtherSession,
    NoSessionNamed,
    OtherAgent,
    SessionGone,
    SessionMoved,
    /// Someone else's session. Worded as if it did not exist.
    NotYours,
    /// The same for an id on a route of a plain agent's own.
    NotYoursOnOtherRoute,
    OtherRoutesClosed,
    ReservedId,
    /// No session is theirs, as they are not signed in, which is often a matter of set-up.
    NoOwner,
    /// The ids in this cannot be seen; the text says what it is.
    Uninspectable(&'static str),
    OtherGrpc,
    Ambiguous(String),
    InvalidMessage(String),
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        let forbidden = |code, sentence: &'static str| Self::new(StatusCode::FORBIDDEN, code, sentence);
        match denial {
            Denial::MalformedToken => {
                forbidden("invalid_token", "The share token is malformed: send one, of 48 lowercase hex digits.")
            }
            Denial::UnknownToken => forbidden("invalid_token", "This share link does not exist or was revoked."),
            Denial::SignInFirst => Self::new(StatusCode::UNAUTHORIZED, "sign_in_required", "Sign in first."),
            Denial::Expired => forbidden("link_expired", "This share link has expired."),
            Denial::Paused => forbidden("link_paused", "The owner has paused this share link."),
            Denial::OtherOrg => {
                forbidden("wrong_org", "This share link is only for people in its owner's organisation.")
            }
            Denial::NotListed => {
                forbidden("not_listed", "This share link is only for the people whom its owner named.")
            }
            Denial::AudienceTooWide => forbidden(
                "audience_too_wide",
                "This share link is open to more people than the operator now allows. Its owner can change that.",
            ),
            Denial::PasscodeFirst => Self::new(
                StatusCode::UNAUTHORIZED,
                "passcode_required",
                "This share link needs its passcode. Give it on the link's page, or in X-Share-Passcode.",
            ),
            Denial::WrongPasscode => Self::new(StatusCode::UNAUTHORIZED, "wrong_passcode", "That passcode is wrong."),
            Denial::GuestElsewhere => forbidden("guest_not_allowed", "A guest can reach only the shared session."),
            Denial::PageOnly => forbidden("page_only", "A redacted or snapshot link works only on its page."),
            Denial::OwnerApproves => {
                forbidden("owner_approves", "Only the session's owner can answer when the agent waits for a decision.")
            }
            Denial::Changed => {
                Self::new(StatusCode::CONFLICT, "link_changed", "The link was changed just now. Try again.")
            }
            Denial::OwnerLostAgent => {
                forbidden("owner_lost_agent", "This link's owner no longer has access to the agent.")
            }
            Denial::NoSuchAgent => Self::not_found("No such agent was found for you."),
            Denial::RoleTooLow(needed) => Self::new(
                StatusCode::FORBIDDEN,
                "role_too_low",
                format!("This needs the role {} on the agent.", serde_json::json!(needed)),
            ),
            Denial::NameTaken => Self::new(
                StatusCode::CONFLICT,
                "name_taken",
                "An agent of this name exists already, or the operator has reserved the name.",
            ),
            Denial::NoCreator => forbidden("not_a_creator", "The operator lets only some people create agents."),
            Denial::HiddenTool => Self::not_found("An agent among its tools was not found for you."),
            Denial::TaskBusy => {
                Self::new(StatusCode::CONFLICT, "already_answered", "This task is not waiting for an answer.")
            }
            Denial::AdminOnly => forbidden("admin_only", "Only an admin of the proxy can do this."),
            Denial::NotForAgents => forbidden("not_for_agents", "An agent cannot do this for its user."),
            Denial::NoShareTools => {
                forbidden("no_share_tools", "Only an agent that --share-tools names can manage links.")
            }
            Denial::VisitorsTurn => forbidden(
                "visitors_turn",
                "An agent cannot manage links while it may be working on a visitor's message.",
            ),
            Denial::AgentPublishes => {
                forbidden("no_public_links", "The operator does not let agents make public links.")
            }
            Denial::NoFork => forbidden("fork_not_allowed", "This share link does not allow a copy."),
            Denial::ReadOnly => forbidden("read_only", "This share link is read-only."),
            Denial::OwnerOnly => forbidden("owner_only", "Only the session's owner can do this, without a share link."),
            Denial::Webhook => forbidden(
                "push_not_allowed",
                "A share link cannot use push notifications: a webhook would outlive the link.",
            ),
            Denial::NotLent(what) => {
                Self::new(StatusCode::FORBIDDEN, "not_allowed", format!("A share link cannot be used for {what}."))
            }
            Denial::NotOffered(sentence) => forbidden("not_offered", sentence),
            Denial::OtherSession => {
                forbidden("wrong_session", "The request names a session or task that this share link does not open.")
            }
            Denial::NoSessionNamed => {
                forbidden("wrong_session", "The request must name the share link's contextId or one of its tasks.")
            }
            Denial::OtherAgent => forbidden("wrong_agent", "This share link is for another agent or endpoint."),
            Denial::SessionGone => {
                Self::new(StatusCode::NOT_FOUND, "session_gone", "The shared session no longer exists.")
            }
            Denial::SessionMoved => Self::new(
                StatusCode::NOT_FOUND,
                "session_moved",
                "The shared session is now with another agent, so this link does not open it.",
            ),
            Denial::NotYours => Self::not_found("No such session or task was found for you."),
            Denial::NotYoursOnOtherRoute => Self::not_found(
                "The request names a session or task that was not found for you. A route that serves no conversation \
                 can be exempted with --opaque-path.",
            ),
            Denial::OtherRoutesClosed => Self::not_found(
                "This route is not A2A, and --other-routes is closed. --opaque-path opens a route that serves no \
                 conversation, and --a2a-path names an A2A endpoint that is on no card.",
            ),
            Denial::ReservedId => Self::new(
                StatusCode::CONFLICT,
                "id_in_use",
                "This id is one of the agent's own, so it cannot be a contextId. Choose another.",
            ),
            Denial::NoOwner => Self::not_found(
                "You are not signed in, so you own no session. Where nobody signs in, share-proxy needs --default-user.",
            ),
            Denial::Uninspectable(what) => {
                Self::bad_request("not_supported", format!("This proxy cannot check access in {what}, so it refuses."))
            }
            Denial::OtherGrpc => Self::bad_request(
                "not_supported",
                "This proxy cannot check access in this gRPC call, so it refuses. It takes a plain agent's A2A, health and \
                 reflection in protobuf, by HTTP/2 or gRPC-Web, and what is under an --opaque-path.",
            ),
            Denial::InvalidMessage(why) => Self::bad_request("invalid_message", why),
            Denial::Ambiguous(why) => Self::ambiguous(why),
        }
    }
}

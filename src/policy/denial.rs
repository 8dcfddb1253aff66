//! The reasons for saying no, and what the caller is told.

use http::StatusCode;

use crate::refusal::Refusal;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    MalformedToken,
    UnknownToken,
    SignInFirst,
    ReadOnly,
    OwnerOnly,
    Webhook,
    /// No link opens this; the text says what it is.
    NotLent(&'static str),
    OtherSession,
    NoSessionNamed,
    OtherAgent,
    SessionGone,
    /// Someone else's session. Worded as if it did not exist.
    NotYours,
    /// The same for a caller who is not signed in, which is often a matter of set-up.
    NoOwner,
    /// The ids in this cannot be seen; the text says what it is.
    Unjudgeable(&'static str),
    Irregular(String),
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
            Denial::ReadOnly => forbidden("read_only", "This share link is read-only."),
            Denial::OwnerOnly => forbidden("owner_only", "Only the session's owner can do this, without a share link."),
            Denial::Webhook => forbidden(
                "push_not_allowed",
                "A share link cannot use push notifications: a webhook would outlive the link.",
            ),
            Denial::NotLent(what) => {
                Self::new(StatusCode::FORBIDDEN, "not_allowed", format!("A share link cannot be used for {what}."))
            }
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
            Denial::NotYours => Self::not_found("No such session or task was found for you."),
            Denial::NoOwner => Self::not_found(
                "You are not signed in, so you own no session. Where nobody signs in, share-proxy needs --default-user.",
            ),
            Denial::Unjudgeable(what) => {
                Self::bad_request("not_supported", format!("This proxy cannot check access in {what}, so it refuses."))
            }
            Denial::Irregular(why) => Self::ambiguous(why),
        }
    }
}

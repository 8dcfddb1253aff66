//! What `share-proxy check` says of a part that has not failed, and what its trials of the backends share.

/// A user who has no sessions.
pub const CHECK_USER: &str = "share-proxy-check";

pub enum Finding {
    Ok(&'static str),
    Warning(&'static str),
}

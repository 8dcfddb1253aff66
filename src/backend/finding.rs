//! What `share-proxy check` says of a part that has not failed.

pub enum Finding {
    Ok(&'static str),
    Warning(&'static str),
}

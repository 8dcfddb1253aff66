//! The pages, with every asset and call under the prefix. Their addresses are all relative.

mod context;
mod cookies;
mod documents;
mod export;
mod live;
mod markdown;
mod render;
mod route;
mod viewer;

pub use context::{PageConfig, Pages};
pub use route::answer;

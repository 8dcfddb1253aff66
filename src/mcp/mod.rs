//! The share tools over MCP, for agents that are not kagent's.

mod tools;

pub use tools::answer;

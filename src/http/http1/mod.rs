//! HTTP/1.1 to the backend, for the requests that we pass on and for our own.

mod answer;
mod connection;
mod idle;
mod pool;
#[cfg(test)]
mod tests;

pub use answer::Piece;
pub use connection::{Broken, Connection};
pub use pool::{Attempt, Http1Client};

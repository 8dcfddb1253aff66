//! A2A's gRPC binding. Calls and answers are read as the JSON that stands for them, so that one set of rules judges and
//! records every binding. What goes on is the bytes that came.

pub mod answer;
pub mod call;
pub mod card;
pub mod methods;
pub mod outgoing;
#[cfg(test)]
mod properties;
#[cfg(test)]
pub mod reference;
pub mod slots;
mod v0_3;
mod v1_0;

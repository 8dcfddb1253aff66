//! What the whole process shares: locks, metrics, quotas, operators' files, and a race among ways to connect.

pub mod lock;
pub mod metrics;
pub mod quota;
pub mod race;
pub mod recent;
pub mod secret_file;
pub mod text_file;

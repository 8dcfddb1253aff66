//! What the whole process shares: metrics, quotas, and secrets read from files.

pub mod metrics;
pub mod quota;
pub mod secret_file;

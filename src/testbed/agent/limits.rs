//! What a server lets a player ask of it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ServerLimits {
    /// Flows at once.
    pub connections: u64,
    /// Of one flow, each way.
    pub bytes: u64,
}

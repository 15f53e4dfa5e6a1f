//! All of a run's progress that is not an array. Checkpoints store it by these names.

use serde::{Deserialize, Serialize};

use crate::models::common::Fit;
use crate::solve::History;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    pub piece: usize,
    pub history: History,
    /// That of the first piece, once it is solved, with the time of all that are.
    pub solved: Option<History>,
    #[serde(flatten)]
    pub delivered: Delivered,
    pub warnings: Vec<String>,
    #[serde(default)]
    pub findings: Vec<String>,
    #[serde(default)]
    pub assumed: Vec<String>,
    /// The frames of a live recording, once it has ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ended_with: Option<usize>,
}

/// What has become of the solved pieces.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Delivered {
    /// The frames handed out, and how far each was refocused.
    pub emitted: usize,
    pub refocused: Vec<f64>,
    /// Of those frames. The first release kept none.
    #[serde(default)]
    pub emitted_hash: Option<u64>,
    /// The worst of the pieces' verdicts. The first release kept none.
    #[serde(default)]
    pub fit: Option<Fit>,
}

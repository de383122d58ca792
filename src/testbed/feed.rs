//! The flows that the thread which reads files hands to the one that keeps time.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Receiver;

use crate::sim::workload::PlacedFlow;

/// The other thread's end.
pub(super) struct Feed<'a> {
    pub flows: Receiver<PlacedFlow>,
    pub is_abandoned: &'a AtomicBool,
}

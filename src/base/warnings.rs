//! Remarks for the user that do not stop a run.

use std::cell::RefCell;

/// More than this many tell nobody anything.
const MOST: usize = 30;

#[derive(Clone, Debug, Default)]
pub struct Warnings(RefCell<Vec<String>>);

impl Warnings {
    pub fn add(&self, warning: impl Into<String>) {
        let warning = warning.into();
        self.add_about(&warning.clone(), warning);
    }

    /// Says that a key which the job states changes nothing, and why.
    pub fn idle(&self, key: &str, reason: impl std::fmt::Display) {
        self.add(format!("{key} has no effect: {reason}"));
    }

    /// Adds a warning unless an earlier one has the words `topic`.
    pub fn add_about(&self, topic: &str, warning: String) {
        let mut list = self.0.borrow_mut();
        if list.len() < MOST && !list.iter().any(|known| known.contains(topic)) {
            list.push(warning);
        }
    }

    pub fn list(&self) -> Vec<String> {
        self.0.borrow().clone()
    }
}

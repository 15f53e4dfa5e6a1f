//! Remarks for the user that do not stop a run.

use std::cell::RefCell;

/// More than this many tell nobody anything.
const MOST: usize = 30;

#[derive(Clone, Debug, Default)]
pub struct Warnings(RefCell<Vec<String>>);

impl Warnings {
    pub fn add(&self, warning: String) {
        self.add_about(&warning.clone(), warning);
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

//! Remarks for the user that do not stop a run.

use std::cell::RefCell;

/// More than this many tell nobody anything.
const MOST: usize = 30;

#[derive(Clone, Debug, Default)]
pub struct Warnings {
    list: RefCell<Vec<String>>,
    /// About the frames as the job states them. Fitting the bench may answer these.
    suspicions: RefCell<Vec<String>>,
}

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
        let mut list = self.list.borrow_mut();
        if list.len() < MOST && !list.iter().any(|known| known.contains(topic)) {
            list.push(warning);
        }
    }

    /// Adds a warning that no longer holds once its cause has been fitted.
    pub fn suspect(&self, warning: String) {
        self.suspicions.borrow_mut().push(warning);
    }

    pub fn without_suspicions(self) -> Self {
        Self { suspicions: RefCell::default(), ..self }
    }

    pub fn list(&self) -> Vec<String> {
        [&self.list, &self.suspicions].map(|list| list.borrow().clone()).concat()
    }
}

//! Remarks for the user that do not stop a run.

use std::cell::RefCell;

#[derive(Clone, Debug, Default)]
pub struct Warnings(RefCell<Vec<String>>);

impl Warnings {
    pub fn add(&self, warning: String) {
        if !self.0.borrow().contains(&warning) {
            self.0.borrow_mut().push(warning);
        }
    }

    pub fn list(&self) -> Vec<String> {
        self.0.borrow().clone()
    }
}

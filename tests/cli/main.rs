//! The command and the library, used as users use them.

mod bad_input;
mod commands;
mod divergence;
mod holography;
mod interruptions;
mod library;
mod models;
mod recordings;
mod settings;
mod support;

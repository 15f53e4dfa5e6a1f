//! The command and the library, used as users use them.

mod background;
mod bad_input;
mod bench;
mod camera;
mod commands;
mod divergence;
mod drivers;
mod exhaustive;
mod farfield;
mod focus;
mod holography;
mod interruptions;
mod library;
mod live;
mod models;
mod offaxis;
mod recipe;
mod recordings;
mod scenes;
mod settings;
mod streams;
mod support;
mod tomography;
mod unix;
mod verdicts;
mod waves;

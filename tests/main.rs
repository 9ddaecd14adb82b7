//! Integration tests against real servers: one module per capability.

mod advice;
mod client_library;
mod differential;
mod docs;
mod doctor;
mod explain;
mod fuzz;
mod harmless;
mod loading;
mod log;
mod permissions;
mod plan;
mod scripts;
mod settings;
mod slots;
mod soak;
mod support;
mod survey;
mod transactions;

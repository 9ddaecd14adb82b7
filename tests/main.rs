//! Integration tests against real servers: one module per capability.

mod advice;
mod differential;
mod explain;
mod harmless;
mod loading;
mod log;
mod permissions;
mod scripts;
mod settings;
mod slots;
mod support;
mod transactions;

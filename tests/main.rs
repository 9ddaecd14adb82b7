//! Integration tests against real servers: one module per capability.

mod advice;
mod differential;
mod doctor;
mod explain;
mod harmless;
mod loading;
mod log;
mod permissions;
mod plan;
mod scripts;
mod settings;
mod slots;
mod support;
mod survey;
mod transactions;

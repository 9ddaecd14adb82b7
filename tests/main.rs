//! Integration tests against real servers: one module per capability.

mod loading;
mod slots;
mod support;

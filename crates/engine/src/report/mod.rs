//! Reports on moving to a cluster. [`assess()`] gathers all that is known into one model, and each
//! rendering lays that model out, so no two reports can disagree.

mod assess;
mod input;
mod model;
mod render;

pub use assess::assess;
pub use input::{KnownLine, ReportInput};
pub use model::Assessment;
pub use render::{doctor, html, junit, text};

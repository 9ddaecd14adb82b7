//! Key names as they are remembered and grouped.

mod cardinality;
mod effort;
mod key;
mod learner;
mod model;
mod pattern;
mod pattern_set;
mod prefixes;
mod serialised;
mod shape;
mod spelling;
mod stats;
mod templates;

pub use cardinality::{Cardinality, IdValue};
pub use effort::{Effort, TooComplex, slice_steps};
pub use key::{Excerpt, Key};
pub use learner::Learner;
pub use model::{Id, KeyModel, Name};
pub use pattern::{Pattern, PatternError, Piece, Wildcard};
pub use pattern_set::{PatternId, PatternSet};
pub use prefixes::PrefixIndex;
pub use serialised::{Serialised, Serialiser};
pub use shape::{ID, Shape, combine, fields, fingerprint, in_word, is_mark, is_separator, words};
pub use spelling::spell;
pub use stats::{KeptName, KeyStats, PatternSum, SampledKey};
pub use templates::{Template, Templates};

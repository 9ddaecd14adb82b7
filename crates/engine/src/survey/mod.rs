//! What a survey counts of the stored keys, on one server or on every primary, in fixed space.

mod biggest;
pub(crate) mod bounded;
mod coverage;
mod key;
mod loads;
mod member;
mod moves;
mod nodes;

mod result;
mod samples;
mod seen_names;
mod staleness;
mod tags;
mod totals;
pub(crate) mod traffic;
mod warnings;
mod weight;

pub use biggest::{BigKey, KEPT_KEYS};
pub use coverage::{Coverage, ONE_NODE, Share};
pub use key::{RememberedKey, Seen, Size, SizeSource, ValueKind};
pub use loads::{Loads, UNEVEN};
pub use member::{ClusterNode, NodeId};
pub use moves::{MovePlan, Rebalancing};
pub use nodes::{Absence, ClusterSurvey, Missing, NodeLoad, listed};

pub use result::Survey;
pub use samples::{Era, Samples};
pub use seen_names::SeenNames;
pub use staleness::Staleness;
pub use tags::{KEPT_TAGS, Tag, looks_accidental};
pub use totals::Totals;
pub use traffic::{Counts, NodeFinding, NodeTraffic, Watch};
pub use warnings::warnings;
pub use weight::Weight;

pub use crate::load::Measure;

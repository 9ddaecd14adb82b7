//! Whose keys a survey has counted, and whose it has not.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::member::ClusterNode;
use super::nodes::ClusterSurvey;
use hashing::{SLOT_COUNT, Slot};

/// What a survey covers.
pub enum Coverage {
    /// A standalone server, whole.
    Server,
    /// One node of a cluster, with its slots unless CLUSTER was renamed.
    Node(Option<Share>),
    /// Every primary of a cluster that answered.
    Cluster(Box<ClusterSurvey>),
}

impl Coverage {
    /// The cluster, after SLOT.SURVEY CLUSTER.
    pub fn cluster(&self) -> Option<&ClusterSurvey> {
        if let Self::Cluster(cluster) = self { Some(cluster) } else { None }
    }

    /// A sentence or two on each thing that the figures leave out, with what to run.
    pub fn gaps(&self) -> Vec<String> {
        let blind_spots = self.cluster().map(ClusterSurvey::blind_spots).unwrap_or_default();
        [self.missing_data(), blind_spots].concat()
    }

    /// The [`gaps`](Self::gaps) in the keys, without those in what the nodes' guards saw.
    pub fn missing_data(&self) -> Vec<String> {
        match self {
            Self::Server => Vec::new(),
            Self::Node(_) => vec![ONE_NODE.to_owned()],
            Self::Cluster(cluster) => cluster.missing_data(),
        }
    }
}

/// What to say of figures that come from one node.
pub const ONE_NODE: &str = "This is one node of a cluster: the figures leave out the other nodes. Run SLOT.SURVEY CLUSTER.";

/// A node's part of the cluster, over the time of a survey.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    /// The slots that it served at the end, in order.
    pub slots: Vec<Range<usize>>,
    /// The slots that came, went or were on the move at some time, in order.
    pub moving: Vec<Slot>,
}

impl Share {
    /// The share of `node` at one moment.
    pub fn of(node: ClusterNode) -> Self {
        Self { slots: node.slots, moving: node.moving }
    }

    /// This share, extended to the moment at which the node is as `later` says.
    pub fn until(self, later: ClusterNode) -> Self {
        let mut moving = [self.moving, later.moving].concat();
        if self.slots != later.slots {
            let mut changed = vec![false; SLOT_COUNT];
            self.slots
                .iter()
                .chain(&later.slots)
                .cloned()
                .flatten()
                .for_each(|at| changed[at] ^= true);
            moving.extend((0..).zip(changed).filter(|&(_, changed)| changed).map(|(slot, _)| slot));
        }
        moving.sort_unstable();
        moving.dedup();
        Self { slots: later.slots, moving }
    }
}

//! What a suggestion rests on, besides the traffic.

use super::naming::Scheme;
use super::solver::{Goal, Solution, SolverInput, solve};
use crate::clients::ClientChoice;
use crate::findings::{Budget, Case, Observations};
use crate::owners::{Owners, Sighting, Told};
use crate::rules::Dialect;

/// What the user has said, and what is known of the server.
pub struct Premises<'a> {
    /// What is wanted.
    pub goal: Goal,
    /// How long the work may take.
    pub budget: Budget,
    /// The scheme that is set. Keys may have both their names under it.
    pub in_force: &'a Scheme,
    /// The owners that the user has named.
    pub told: &'a Told,
    /// The cluster client.
    pub client: ClientChoice,
    /// The server's rules.
    pub dialect: Dialect,
    /// How many passing requests were left out by sampling, or for lack of room.
    pub unread: u64,
}

impl Premises<'_> {
    /// The owners that were told, and those that are recognised in what was `seen`.
    pub(super) fn owners(&self, seen: &Observations) -> Owners {
        fn sightings<'a>(
            case: &'a Case,
            script: Option<&'a [u8]>,
            fails: bool,
        ) -> impl Iterator<Item = Sighting<'a>> {
            let keys = case.keys.iter().filter(|key| !key.is_cut);
            keys.map(move |key| Sighting {
                key: &key.name,
                command: Some(&key.command),
                script,
                fails,
            })
        }
        let failing = seen.failing().flat_map(|read| {
            let script = read.entry.example.script.as_ref().map(|script| script.bytes());
            read.cases.iter().flat_map(move |it| sightings(it.case, script, true))
        });
        let passing = seen.passing.iter().flat_map(|read| &read.cases);
        let stats = || seen.traffic.iter().chain(&seen.stored);
        let examples = stats().flat_map(|stats| &stats.sums).map(|(sum, _)| &sum.example);
        let sample = stats().flat_map(|stats| &stats.sample).map(|(key, _)| key.name);
        let names = examples.chain(sample).filter(|name| !name.is_cut);
        let all = failing
            .chain(passing.flat_map(|it| sightings(it.case, None, false)))
            .chain(names.map(|name| Sighting::of(&name.bytes)));
        Owners::find(self.told, all)
    }

    /// The best scheme for what was `seen`, with these `owners`.
    pub(super) fn solve<'a>(&self, seen: &'a Observations<'a>, owners: &Owners) -> Solution<'a> {
        let Self { goal, budget, in_force, unread, .. } = *self;
        solve(seen, &SolverInput { goal, budget, owners, in_force, unread })
    }
}

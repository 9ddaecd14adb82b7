//! The checks that come before any copy. They change nothing.
//!
//! What makes the move impossible is an error. What may strand or lose something is a caution, which
//! `--force` overrides. What the user only needs to know is a note.

mod keys;
mod left_behind;
mod rights;
mod target;
mod types;

use super::cutover::pause_denial;
use super::feed::Feed;
use super::halt::Step;
use super::report::Report;
use super::standing::{Identity, Standing};
use crate::Error;
use crate::data::{Names, Side};
use crate::interrupt::Interrupt;
use crate::options::Cutover;

/// What the user has asked for.
pub struct Plan<'a> {
    pub names: &'a Names,
    pub interrupt: &'a Interrupt,
    pub identity: Identity,
    /// None to copy once.
    pub cutover: Option<Cutover>,
    pub replace: bool,
}

/// What the source lets a cutover do.
#[derive(Default)]
pub struct Abilities {
    pub can_pause: bool,
    pub can_fence: bool,
}

impl Abilities {
    /// Whether the cutover can stop the writes by itself.
    pub fn can_hold(&self) -> bool {
        self.can_pause && self.can_fence
    }
}

/// Runs all the checks, and adds what they find to `report`.
pub fn run(
    [source, target]: [&mut Side; 2],
    standing: &mut Standing,
    plan: &Plan,
    report: &mut Report,
) -> Step<Abilities> {
    if let Some(node) =
        standing.target.replica().or(standing.source.replica().filter(|_| plan.cutover.is_some()))
    {
        return Err(Error::fatal(format!("{node} is a replica")).advise("Name its primary").into());
    }
    for side in [&*source, &*target] {
        let slots = side.layout().into_iter().flat_map(|(_, slots)| slots).flatten().count();
        if slots < hashing::SLOT_COUNT {
            let problem = format!("the cluster of {side} serves only {slots} of its 16384 slots");
            return Err(Error::fatal(problem).advise("Assign them all first").into());
        }
    }
    plan.names.check_databases(&standing.source.keys())?;
    rights::check(source, target)?;
    let mut abilities = Abilities::default();
    if plan.cutover.is_some() {
        Feed::subscribe(source)?;
    }
    if plan.cutover.is_some_and(|when| when != Cutover::Never) {
        standing.source_fence.try_setting(source)?;
        let pause = pause_denial(source)?;
        abilities = Abilities {
            can_pause: pause.is_none(),
            can_fence: standing.source_fence.denial.is_none(),
        };
        if !source.fences_scripts && standing.source.scripts().total() > 0 {
            report.notes.push(format!(
        "{source} runs scripts, which {} cannot keep from writing. So you will be asked to stop them yourself.",
        source.version
    ));
        }
        if let Some(denial) = standing.source_fence.denial.clone().or(pause) {
            report.notes.push(
                denial.advise("So you will be asked to stop the writers yourself.").to_string(),
            );
        }
    }
    if plan.names.is_back() {
        check_way_back(target, standing, plan, report);
    }
    let may_overwrite = plan.replace || plan.names.is_back() || standing.marker.is_some();
    target::check_functions(source, target, may_overwrite)?;
    target::check_clocks(source, target, report)?;
    target::check_memory(target, standing, plan.names, report);
    let filters = left_behind::check(source, target, report)?;
    keys::check([source, target], standing, plan, filters, report)?;
    Ok(abilities)
}

fn check_way_back(target: &Side, standing: &Standing, plan: &Plan, report: &mut Report) {
    let doubt = if standing.target_fence.denial.is_some() {
        format!("{target} hides its settings, so nothing shows that a cutover stands")
    } else if !standing.target_fence.is_up() {
        format!("{target} has lost its fence, and may have taken writes")
    } else if !standing.target_fence.belongs_to(plan.identity.fence) {
        format!("The cutover of {target} was made with another --from, --to, --scheme or --db")
    } else {
        return;
    };
    report.cautions.push(format!("{doubt}. Going back overwrites or deletes all its keys."));
}

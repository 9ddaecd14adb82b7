//! The moves that even out a running cluster.

use std::ops::Range;
use std::time::Duration;

use super::options::{Options, cluster_commands};
use crate::server::background::Thread;
use crate::server::command::Outcome;
use crate::server::status::Activity;
use crate::server::{Arg, Context, Error, Value, cluster};
use crate::survey::SURVEYOR;
use engine::load::Measure;
use engine::load::rebalance::{DEFAULT_TOLERANCE, Move, parse_tolerance};
use engine::survey::{ClusterNode, Loads, MovePlan, Rebalancing, Staleness, Survey};
use engine::text::quote;

/// With the slots in more ranges than this, a plan takes too long for the server's own thread.
const MOST_RANGES_AT_ONCE: usize = 32;

/// From this age the survey is pointed out.
const OLD: Duration = Duration::from_secs(60);

/// `SLOT.REBALANCE [BY MEMORY|KEYS|OPS] [RECENT] [TOLERANCE percent] [DRAIN node ...]`
pub fn rebalance(context: &Context, args: &[Arg]) -> Outcome {
    let options = Options::parse(args, &["BY", "RECENT", "TOLERANCE", "DRAIN"])?;
    let request = Rebalancing {
        measure: options.measure(&[Measure::Memory, Measure::Keys, Measure::Ops])?,
        tolerance: options.tolerance.map_or(Ok(DEFAULT_TOLERANCE), tolerance)?,
        drained: options.drained.iter().map(|node| node.bytes().to_vec()).collect(),
    };
    if !Activity::now().is_cluster_node() {
        return Err(Error::new(
            "this server is standalone: SLOT.REBALANCE expects a cluster node. SLOT.PLAN gives ranges for a new cluster",
        ));
    }
    let is_recent = options.is_recent;
    let prepare = move |thread| {
        let members =
            cluster::members().ok_or_else(|| Error::new("CLUSTER NODES was renamed or removed"))?;
        let primaries = members.iter().filter(|node| node.is_primary);
        let ranges: usize = primaries.map(|node| node.slots.len().max(1)).sum();
        if thread == Thread::Server && ranges > MOST_RANGES_AT_ONCE {
            return Err(Error::new(format_args!(
                "cannot plan for more than {MOST_RANGES_AT_ONCE} ranges of slots in MULTI or a script, or while the cluster is down"
            )));
        }
        let survey = SURVEYOR.with(|surveyor| surveyor.latest().cloned());
        Ok(move || plan(&request, is_recent, members, survey.as_deref()))
    };
    context.caller().work_out(prepare, |reply| reply);
    Ok(())
}

fn tolerance(arg: &Arg) -> Result<f64, Error> {
    parse_tolerance(arg.bytes()).ok_or_else(|| {
        Error::new(format_args!(
            "invalid tolerance {}: expected a percentage from 0 to 100",
            quote(arg.bytes())
        ))
    })
}

fn plan(
    request: &Rebalancing,
    is_recent: bool,
    members: Vec<ClusterNode>,
    survey: Option<&Survey>,
) -> Result<Value, Error> {
    let cluster = survey.and_then(|survey| survey.coverage.cluster());
    let (Some(cluster), Some((operations, heat))) = (cluster, cluster_commands(survey, is_recent)?)
    else {
        return Err(Error::new("the cluster has not been surveyed: run SLOT.SURVEY CLUSTER first"));
    };
    let loads = Loads { survey, operations };
    let MovePlan { primaries, plan, mut warnings } =
        request.plan(members, cluster, &loads, heat).map_err(Error::new)?;
    let age = survey.map(|survey| survey.finished.elapsed()).filter(|&age| age >= OLD);
    warnings.extend(age.map(|age| Staleness::Unverified(age).to_string()));
    Ok(Value::Map(vec![
        ("moves", Value::array(plan.moves.iter().map(|step| row(step, &primaries)))),
        ("imbalance", Value::Double(plan.imbalance)),
        ("imbalance-after", Value::Double(plan.imbalance_after)),
        ("imbalance-of", plan.measure.name().into()),
        ("warnings", Value::array(warnings.iter().map(String::as_str))),
    ]))
}

fn row(step: &Move, primaries: &[ClusterNode]) -> Value {
    let (from, to) = (&primaries[step.from], &primaries[step.to]);
    let bounds = |range: &Range<usize>| Value::array([range.start as u64, range.end as u64 - 1]);
    Value::Map(vec![
        ("slots", Value::array(step.slots.iter().map(bounds))),
        ("from", from.address.as_str().into()),
        ("to", to.address.as_str().into()),
        ("keys", step.keys.into()),
        ("memory", step.memory.into()),
        ("ops", step.ops.into()),
        ("from-id", from.id[..].into()),
        ("to-id", to.id[..].into()),
    ])
}

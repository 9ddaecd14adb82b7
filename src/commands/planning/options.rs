//! The options that the commands about load share, and the figures that they pick.

use std::ops::Range;

use crate::checker;
use crate::commands::parse;
use crate::server::command::Outcome;
use crate::server::{Arg, Context, Error, Param, Value};
use crate::survey::{SURVEYOR, recent};
use engine::findings::Heat;
use engine::load::Measure;
use engine::survey::{Loads, Survey};
use hashing::SLOT_COUNT;

/// The option that cuts a ranking.
pub const LIMIT: Param = Param::integer("n").after("LIMIT").optional();

/// The option that counts only the commands of the `load-window`.
pub const RECENT: Param = Param::one_of("recent", &["RECENT"]).optional();

/// The option that counts only this node's commands.
pub const LOCAL: Param = Param::one_of("local", &["LOCAL"]).optional();

/// The option that picks one of `measures`.
pub const fn by(measures: &'static [&'static str]) -> Param {
    Param::one_of("measure", measures).after("BY").optional()
}

/// The options that were given.
#[derive(Default)]
pub struct Options<'a> {
    by: Option<&'a Arg>,
    limit: Option<&'a Arg>,
    /// The word after TOLERANCE.
    pub tolerance: Option<&'a Arg>,
    /// The words after DRAIN.
    pub drained: Vec<&'a Arg>,
    /// Whether only the recent commands count.
    pub is_recent: bool,
    /// Whether this node's commands count as they are now, even after a survey of the cluster.
    pub is_local: bool,
}

impl<'a> Options<'a> {
    /// Reads `args`, which may have the options in `names`, in any order.
    pub fn parse(args: &'a [Arg], names: &[&'static str]) -> Result<Self, Error> {
        let choices: Vec<_> = names.iter().map(|&name| (name, name)).collect();
        let (mut options, mut args) = (Self::default(), args.iter().peekable());
        while let Some(word) = args.next() {
            let name = parse::word(word, "option", &choices)?;
            let mut value = || {
                args.next().ok_or_else(|| Error::new(format_args!("expected a value after {name}")))
            };
            match name {
                "BY" => options.by = Some(value()?),
                "LIMIT" => options.limit = Some(value()?),
                "TOLERANCE" => options.tolerance = Some(value()?),
                "RECENT" => options.is_recent = true,
                "LOCAL" => options.is_local = true,
                _ => {
                    options.drained.push(value()?);
                    while let Some(node) =
                        args.next_if(|word| !names.iter().any(|name| word.is(name)))
                    {
                        options.drained.push(node);
                    }
                }
            }
        }
        Ok(options)
    }

    /// One of `measures`. The default is the first, or commands if an option is about those.
    pub fn measure(&self, measures: &[Measure]) -> Result<Measure, Error> {
        let choices: Vec<_> = measures.iter().map(|&measure| (measure.name(), measure)).collect();
        let default = if self.is_recent || self.is_local { Measure::Ops } else { measures[0] };
        self.by.map_or(Ok(default), |word| parse::word(word, "measure", &choices))
    }

    /// How many rows to give.
    pub fn limit(&self) -> Result<usize, Error> {
        let limit =
            self.limit.map_or(Ok(10), |limit| parse::integer(limit, "limit", 1..=i64::MAX))?;
        Ok(usize::try_from(limit).unwrap_or(usize::MAX))
    }

    /// Replies with what `reply` makes of the loads that these options pick, which must be known by
    /// `measure`.
    pub fn reply_from_loads(
        &self,
        context: &Context,
        measure: Measure,
        reply: impl FnOnce(Loads, &Heat) -> Value,
    ) -> Outcome {
        let value = SURVEYOR.with(|surveyor| {
            let survey = surveyor.survey();
            let survey = survey.filter(|it| !self.is_local || it.coverage.cluster().is_none());
            checker::with(|checker| {
                let own;
                let (operations, heat) = match cluster_commands(survey, self.is_recent)? {
                    Some(commands) => commands,
                    None if self.is_recent => {
                        own = recent::load(checker);
                        (&*own.by_slot, &own.heat)
                    }
                    None => (checker.counters.operations.by_slot(), &checker.heat),
                };
                let loads = Loads { survey, operations };
                // That nothing came lately is an answer, and no error.
                if !(self.is_recent && measure == Measure::Ops) {
                    require(&loads, measure)?;
                }
                Ok::<_, Error>(reply(loads, heat))
            })
        })?;
        context.reply(&value);
        Ok(())
    }
}

/// All the nodes' commands by slot and by name, if `survey` covers a cluster.
pub fn cluster_commands(
    survey: Option<&Survey>,
    is_recent: bool,
) -> Result<Option<(&[u64; SLOT_COUNT], &Heat)>, Error> {
    let Some(cluster) = survey.and_then(|survey| survey.coverage.cluster()) else {
        return Ok(None);
    };
    if !is_recent {
        return Ok(Some((&cluster.traffic.operations, &cluster.traffic.heat)));
    }
    let recent = cluster
        .recent()
        .map_err(|why| Error::new(format_args!("{why}: upgrade it, or leave out RECENT")))?;
    Ok(Some((&recent.by_slot, &recent.heat)))
}

/// The measure and the limit of a ranking. The first of `measures` is the default.
pub fn ranking(args: &[Arg], measures: &[Measure]) -> Result<(Measure, usize), Error> {
    let options = Options::parse(args, &["BY", "LIMIT"])?;
    Ok((options.measure(measures)?, options.limit()?))
}

/// A number of nodes.
pub fn node_count(arg: &Arg) -> Result<usize, Error> {
    Ok(parse::integer(arg, "number of nodes", 1..=SLOT_COUNT as i64)? as usize)
}

/// Fails with what to run, unless the slots can be weighed by `measure`.
pub fn require(loads: &Loads, measure: Measure) -> Outcome {
    match measure {
        Measure::Keys | Measure::Memory if loads.survey.is_none() => {
            Err(Error::new("no survey has finished: run SLOT.SURVEY first"))
        }
        Measure::Ops if loads.total(measure) == 0 => Err(Error::new(
            "the guard has counted no commands: run SLOT.GUARD AUDIT and your workload first, or SLOT.SURVEY to weigh by keys",
        )),
        _ => Ok(()),
    }
}

/// A map of `fields`, followed by what `slots` weigh.
pub fn weighed(
    mut fields: Vec<(&'static str, Value)>,
    loads: &Loads,
    slots: Range<usize>,
) -> Value {
    fields.extend(
        Measure::LOADS.map(|measure| (measure.name(), loads.of(measure, slots.clone()).into())),
    );
    Value::Map(fields)
}

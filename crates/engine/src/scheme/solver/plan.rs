//! Decides what each family's tag is made of: one of its ids, a constant, or what it is today.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::choices::{Choice, Tagged, choices_for, fineness, gain, tagged_today, unites};
use super::goal::Goal;
use super::layout::{Layout, bytes_of};
use super::namespace::namespace_rules;
use super::search::TagProblem;
use super::sets::Sets;
use super::tags::TagChooser;
use super::units::{Pin, Units};
use super::workload::{Demand, LoadShare, RequestSample, Workload};
use crate::findings::{Budget, Observations};
use crate::keys::IdValue;
use crate::owners::{Owner, OwnerKind};
use crate::scheme::naming::NamingRule;
use hashing::{SLOT_COUNT, slot_of_tag};

/// How many keys a tag must have been seen on before it is blamed for its load.
const TELLING_KEYS: usize = 16;

/// How many times a choice is made again, without what turned out to overload a node.
const RETRIES: usize = 4;

/// Families that get their tags together.
pub struct Group {
    pub families: Vec<usize>,
    pub load: LoadShare,
    pub why: Why,
    /// The constant that they all get. Without one, they get their ids.
    pub tag: Option<Layout>,
    /// Its rules, if it is a library that needs some.
    pub library_rules: Vec<NamingRule>,
}

/// Why a group gets its tag.
#[derive(Clone, PartialEq, Eq)]
pub enum Why {
    /// Its requests are about one id at a time.
    SharedId,
    /// The same, and its present tag is hot.
    Finer,
    /// Its requests need a constant.
    Pinned(Pin),
    /// It is all the keys of the library that has this place among the owners.
    Library(usize),
}

/// The tags, before they are written as rules.
pub struct TagPlan {
    pub groups: Vec<Group>,
    /// The group of each family.
    pub group_of: Vec<usize>,
    pub today: Tagged,
    pub tagged: Tagged,
}

struct Planner<'a> {
    workload: &'a Workload<'a>,
    goal: Goal,
    today: Tagged,
    budget: Budget,
}

impl TagPlan {
    pub fn of(
        seen: &Observations,
        workload: &Workload,
        owners: &[Owner],
        goal: Goal,
        budget: Budget,
    ) -> Self {
        let mut plan = Self::for_own_code(workload, goal, budget);
        plan.add_libraries(seen, workload, owners);
        plan
    }

    fn for_own_code(workload: &Workload, goal: Goal, budget: Budget) -> Self {
        let planner = Planner { workload, goal, today: tagged_today(workload), budget };
        let tagged = planner.choose_ids();
        let mut small = goal.small_share();
        for _ in 0..RETRIES {
            let plan = planner.pin(tagged.clone(), small);
            match plan.overload(goal) {
                Some(load) => small = load * 0.999,
                None => return plan,
            }
        }
        planner.pin(tagged, 0.0)
    }

    /// Makes a group of each library that has a violation among its own keys.
    fn add_libraries(&mut self, seen: &Observations, workload: &Workload, owners: &[Owner]) {
        let owner_of = |name: usize| workload.families[workload.family_of[name]].owner;
        let failing = seen.failing().filter(|read| read.entry.kind.rule.is_about_slots());
        let failing = failing.filter_map(|read| {
            let mut owners = read.cases[0].keys.clone().map(owner_of);
            owners.next()?.filter(|&first| owners.all(|owner| owner == Some(first)))
        });
        let failing: BTreeSet<usize> = failing.collect();
        for place in failing.into_iter().filter(|&place| owners[place].kind == OwnerKind::Library) {
            let rule = |(from, to)| NamingRule { from, to };
            let library_rules = match &owners[place].library {
                Some(library) => library.rules.iter().cloned().map(rule).collect(),
                None => namespace_rules(&owners[place].prefixes),
            };
            let is_own = |&family: &usize| workload.families[family].owner == Some(place);
            let families: Vec<usize> = (0..workload.families.len()).filter(is_own).collect();
            families.iter().for_each(|&family| self.group_of[family] = self.groups.len());
            let load = families.iter().map(|&family| workload.families[family].load).sum();
            let why = Why::Library(place);
            self.groups.push(Group { families, load, why, tag: None, library_rules });
        }
    }

    /// If constant tags that are each small add up on one node: the load of the heaviest there.
    fn overload(&self, goal: Goal) -> Option<f64> {
        let mut nodes: HashMap<usize, (f64, f64)> = HashMap::default();
        let mut total = 0.0;
        for group in self.groups.iter().filter(|group| group.why == Why::Pinned(Pin::Small)) {
            let slot = usize::from(slot_of_tag(&bytes_of(group.tag.as_ref()?)?));
            let (sum, heaviest) = nodes.entry(slot * goal.nodes / SLOT_COUNT).or_default();
            (*sum, *heaviest) = (*sum + group.load.peak(), heaviest.max(group.load.peak()));
            total += group.load.peak();
        }
        let room = goal.small_share() + (total - goal.small_share()).max(0.0) * goal.node_share();
        nodes
            .into_values()
            .filter(|&(sum, _)| sum > room * 1.001)
            .map(|(_, heaviest)| heaviest)
            .reduce(f64::max)
    }
}

impl Planner<'_> {
    /// The id tags that fix the most, leaving out any that turns out to be hot.
    fn choose_ids(&self) -> Tagged {
        let Self { workload, today, .. } = self;
        let choices = |demand| choices_for(workload, demand, today);
        let wishes: Vec<Vec<Choice>> = workload.demands.iter().map(choices).collect();
        let bonds: Vec<&RequestSample> = workload.bonds.iter().collect();
        let mut banned = HashSet::default();
        for retry in 0.. {
            let allows = |family: usize, id| {
                let is_safe = retry < RETRIES || workload.families[family].ids.len() == 1;
                is_safe && workload.families[family].is_free() && !banned.contains(&(family, id))
            };
            let tagged = TagProblem {
                workload,
                budget: self.budget,
                current: today,
                wishes: &wishes,
                bonds: &bonds,
                allows: &allows,
            }
            .solve();
            let hot = if self.goal.complete { BTreeSet::new() } else { self.too_coarse(&tagged) };
            let new = hot.into_iter().filter(|&family| tagged[family] != today[family]);
            let new: Vec<_> = new.filter_map(|family| Some((family, tagged[family]?))).collect();
            if new.is_empty() {
                return tagged;
            }
            banned.extend(new);
        }
        unreachable!("the last round allows no id that could be too coarse")
    }

    fn is_fixed(&self, demand: &Demand, tagged: &Tagged) -> bool {
        gain(self.workload, demand, |family| tagged[family]) > 0
    }

    /// The families that must stay together: for the requests that pass today, and for those that
    /// `tagged` fixes.
    fn links(&self, tagged: &Tagged) -> Sets {
        let mut sets = Sets::new(tagged.len());
        self.workload
            .bonds
            .iter()
            .for_each(|bond| _ = sets.join(bond.keys.iter().map(|key| key.family)));
        let fixed = self.workload.demands.iter().filter(|demand| self.is_fixed(demand, tagged));
        fixed.for_each(|demand| _ = sets.join(demand.families.iter().copied()));
        sets
    }

    /// The families whose tag puts many keys and much load in one slot, as one big tenant's would.
    /// A tag on a family's only id cannot.
    fn too_coarse(&self, tagged: &Tagged) -> BTreeSet<usize> {
        let families = &self.workload.families;
        let is_coarse = |&family: &usize| {
            tagged[family].is_some() && families[family].ids.len() > 1 && families[family].is_free()
        };
        let mut hot = BTreeSet::new();
        for linked in self.links(tagged).all() {
            let coarse: Vec<usize> = linked.into_iter().filter(is_coarse).collect();
            let mut by_value: HashMap<IdValue, (LoadShare, HashSet<&[IdValue]>)> =
                HashMap::default();
            let mut if_even = LoadShare::default();
            for (family, id) in
                coarse.iter().filter_map(|&family| Some((&families[family], tagged[family]?)))
            {
                for (values, load) in &family.sampled {
                    let (sum, keys) = by_value.entry(values[id]).or_default();
                    *sum += *load;
                    keys.insert(values);
                }
                let values = family.ids[id].cardinality.distinct();
                let finest =
                    family.ids.iter().map(|other| other.cardinality.distinct()).max().unwrap_or(0);
                if finest as usize >= TELLING_KEYS && finest >= 4 * values {
                    if_even += family.load.divided_by(values);
                }
            }
            let telling = by_value.values().filter(|(_, keys)| keys.len() >= TELLING_KEYS);
            if telling
                .map(|(load, _)| *load)
                .chain([if_even])
                .any(|load| load.peak() > self.goal.hot_share())
            {
                hot.extend(coarse);
            }
        }
        hot
    }

    /// Gives constant tags where ids do not help, to loads of up to `small`.
    fn pin(&self, mut tagged: Tagged, small: f64) -> TagPlan {
        let Self { workload, goal, .. } = *self;
        let mut units = Units::new(workload, self.links(&tagged), &tagged);
        let unfixed = workload.demands.iter().filter(|demand| {
            let is_whole = gain(workload, demand, |family| tagged[family]) == demand.entry.count;
            !demand.is_batch
                && if goal.complete { !is_whole } else { !self.is_fixed(demand, &tagged) }
        });
        for demand in unfixed {
            if !units.can_pin(&demand.families) {
                continue;
            }
            let pin = units.harmless_pin(&demand.families, small);
            let pin = pin.filter(|pin| *pin != Pin::Small || !demand.is_better_rewritten(workload));
            if let Some(pin) = pin.or(goal.complete.then_some(Pin::Complete)) {
                units.pin(&demand.families, pin);
            }
        }
        let pins: Vec<Option<Pin>> = (0..tagged.len()).map(|family| units.pin_of(family)).collect();
        let refined = self.refine(&tagged, &pins);
        let is_finer: Vec<bool> =
            refined.iter().zip(&tagged).map(|(new, old)| new != old).collect();
        tagged = refined;

        let mut sets = self.links(&tagged);
        units
            .sets
            .all()
            .filter(|unit| pins[unit[0]].is_some())
            .for_each(|unit| _ = sets.join(unit));
        let (mut groups, mut group_of) = (Vec::new(), vec![0; tagged.len()]);
        let mut tags = TagChooser::new(workload);
        for families in sets.all() {
            families.iter().for_each(|&family| group_of[family] = groups.len());
            let why = match pins[families[0]] {
                Some(pin) => Why::Pinned(pin),
                None if families.iter().any(|&family| is_finer[family]) => Why::Finer,
                None => Why::SharedId,
            };
            let load = families.iter().map(|&family| workload.families[family].load).sum();
            let tag = pins[families[0]]
                .map(|_| units.required_tag(families[0]).unwrap_or_else(|| tags.choose(&families)));
            groups.push(Group { families, load, why, tag, library_rules: Vec::new() });
        }
        TagPlan { groups, group_of, today: self.today.clone(), tagged }
    }

    /// Moves the families under a hot tag to their finest ids, as far as the requests allow.
    fn refine(&self, tagged: &Tagged, pins: &[Option<Pin>]) -> Tagged {
        let Self { workload, .. } = *self;
        let families = &workload.families;
        let constant =
            |family: usize| families[family].constant_tag().filter(|_| tagged[family].is_none());
        let mut loads: HashMap<_, LoadShare> = HashMap::default();
        for (family, tag) in
            (0..tagged.len()).filter_map(|family| Some((family, constant(family)?)))
        {
            *loads.entry(tag).or_default() += families[family].load;
        }
        let is_hot = |&family: &usize| {
            constant(family).is_some_and(|tag| loads[tag].peak() > self.goal.hot_share())
        };
        let mut hot = self.too_coarse(tagged);
        hot.extend((0..tagged.len()).filter(is_hot));

        let values = |family: usize, id: usize| families[family].ids[id].cardinality.distinct();
        let allows = |family: usize, id: usize| {
            let present = tagged[family].map_or(1, |id| values(family, id));
            pins[family].is_none()
                && families[family].is_free()
                && values(family, id) >= 8.max(present)
        };
        let wish = |family: usize| {
            let mut ids: Vec<usize> =
                (0..families[family].ids.len()).filter(|&id| tagged[family] != Some(id)).collect();
            ids.sort_by_key(|&id| std::cmp::Reverse(fineness(workload, family, id)));
            ids.into_iter().map(|id| Choice { tags: vec![(family, id)], gain: 1 }).collect()
        };
        // Without traffic on a family, nothing says what its tag is needed for.
        let seen = hot.into_iter().filter(|&family| families[family].load.traffic() > 0.0);
        let wishes: Vec<Vec<Choice>> = seen.take(1024).map(wish).collect();
        let fixed = workload.demands.iter().filter(|demand| self.is_fixed(demand, tagged));
        let fixed = fixed
            .flat_map(|demand| &demand.samples)
            .filter(|sample| unites(sample, |family| tagged[family]));
        let bonds: Vec<&RequestSample> = workload.bonds.iter().chain(fixed).collect();
        TagProblem {
            workload,
            budget: self.budget,
            current: tagged,
            wishes: &wishes,
            bonds: &bonds,
            allows: &allows,
        }
        .solve()
    }
}

use fastrand::Rng;

use super::*;

/// `nodes` with equal ranges, then `added` without slots.
fn cluster(nodes: usize, added: usize) -> Vec<Primary> {
    let edge = |node: usize| node * SLOT_COUNT / nodes;
    let range = |node| edge(node)..edge(node + 1);
    let serving = (0..nodes).map(|node| Primary { slots: vec![range(node)], is_drained: false });
    serving.chain((0..added).map(|_| Primary::default())).collect()
}

fn drain(mut primaries: Vec<Primary>, count: usize) -> Vec<Primary> {
    primaries[..count].iter_mut().for_each(|primary| primary.is_drained = true);
    primaries
}

fn memory(weights: Vec<u64>) -> SlotLoads {
    SlotLoads { memory: Some(weights), ..SlotLoads::default() }
}

/// The cluster after `plan`, which must move each slot from where it is, and only once.
fn applied(primaries: &[Primary], plan: &Plan) -> Vec<Primary> {
    let before = homes(primaries).unwrap();
    let mut owners = before.clone();
    for step in &plan.moves {
        for slot in step.slots.iter().cloned().flatten() {
            assert_eq!((before[slot], owners[slot]), (step.from, step.from));
            owners[slot] = step.to;
        }
    }
    let mut after = primaries.to_vec();
    after.iter_mut().for_each(|primary| primary.slots.clear());
    (0..SLOT_COUNT).for_each(|slot| after[owners[slot]].slots.push(slot..slot + 1));
    assert!(after.iter().all(|primary| !primary.is_drained || primary.slots.is_empty()));
    after
}

fn weigh(primary: &Primary, weights: &[u64]) -> u64 {
    primary.slots.iter().flat_map(|range| &weights[range.clone()]).sum()
}

fn ranges(plan: &Plan) -> usize {
    plan.moves.iter().map(|step| step.slots.len()).sum()
}

fn slots_moved(plan: &Plan) -> usize {
    plan.moves.iter().flat_map(|step| &step.slots).map(Range::len).sum()
}

/// What the nodes above their bands must lose, or those below must gain.
fn lower_bound(primaries: &[Primary], weights: &[u64]) -> f64 {
    let staying = primaries.iter().filter(|primary| !primary.is_drained).count();
    let share = weights.iter().sum::<u64>() as f64 / staying as f64;
    let (mut above, mut below) = (0.0, 0.0);
    for primary in primaries {
        let (load, share) =
            (weigh(primary, weights) as f64, share * f64::from(!primary.is_drained));
        above += (load - 1.05 * share).max(0.0);
        below += (0.95 * share - load).max(0.0);
    }
    f64::max(above, below)
}

fn even(rng: &mut Rng) -> Vec<u64> {
    (0..SLOT_COUNT).map(|_| rng.u64(9000..11_000)).collect()
}

/// Most slots are small, and a few are hundreds of times as big.
fn long_tailed(rng: &mut Rng) -> Vec<u64> {
    (0..SLOT_COUNT).map(|_| (1000.0 / rng.f64().max(1e-4).powf(0.7)) as u64).collect()
}

fn sparse(rng: &mut Rng) -> Vec<u64> {
    (0..SLOT_COUNT).map(|_| if rng.usize(..20) == 0 { rng.u64(1..10_000) } else { 0 }).collect()
}

fn sloping(rng: &mut Rng) -> Vec<u64> {
    (0..SLOT_COUNT as u64).map(|slot| rng.u64(..=4000 + slot)).collect()
}

#[test]
fn one_slot_that_evens_out_three_nodes_is_the_only_move() {
    let mut weights = vec![100; SLOT_COUNT];
    [1000, 2000, 7000].into_iter().for_each(|slot| weights[slot] = 300_000);
    let plan = plan(&cluster(3, 0), &memory(weights), Measure::Memory, 5.0).unwrap();
    assert_eq!((slots_moved(&plan), plan.moves[0].from, plan.moves[0].to), (1, 0, 2));
    assert!(plan.imbalance > 1.3 && plan.imbalance_after < 1.001 && plan.warnings.is_empty());
}

#[test]
fn a_new_node_gets_one_range_from_each_and_a_drained_one_gives_one_to_each() {
    let loads = memory(even(&mut Rng::with_seed(1)));
    for primaries in [cluster(3, 1), drain(cluster(4, 0), 1)] {
        let plan = plan(&primaries, &loads, Measure::Memory, 5.0).unwrap();
        assert_eq!((plan.moves.len(), ranges(&plan)), (3, 3), "{plan:?}");
        assert!(plan.imbalance_after < 1.01 && plan.warnings.is_empty(), "{plan:?}");
    }
}

#[test]
fn large_plans_are_near_the_lower_bound_and_leave_nothing_for_a_second_run() {
    type Weights = fn(&mut Rng) -> Vec<u64>;
    let kinds: [(&str, Weights); 4] =
        [("even", even), ("long-tailed", long_tailed), ("sparse", sparse), ("sloping", sloping)];
    let shapes = [(3, 1, 0), (3, 3, 0), (6, 0, 0), (6, 0, 2), (10, 1, 1), (20, 4, 0)];
    for (seed, (name, weights)) in kinds.into_iter().enumerate() {
        for (nodes, added, drained) in shapes {
            let weights = weights(&mut Rng::with_seed((seed * 100 + nodes) as u64));
            let (primaries, loads) =
                (drain(cluster(nodes, added), drained), memory(weights.clone()));
            let first = plan(&primaries, &loads, Measure::Memory, 5.0).unwrap();
            let moved: u64 = first.moves.iter().filter_map(|step| step.memory).sum();
            let bound = lower_bound(&primaries, &weights);
            let case = format!(
                "{name} {nodes}+{added}-{drained}: {moved} over {bound} = {:.3} in {} moves of {} ranges after {:.3}",
                moved as f64 / bound,
                first.moves.len(),
                ranges(&first),
                first.imbalance_after
            );
            let after = applied(&primaries, &first);
            assert_eq!(lower_bound(&after, &weights), 0.0, "{case}");
            assert!(moved as f64 <= 1.1 * bound, "{case}");
            assert!(ranges(&first) <= 4 * primaries.len(), "{case}");
            assert_eq!(plan(&after, &loads, Measure::Memory, 5.0).unwrap().moves, [], "{case}");
        }
    }
}

#[test]
fn a_thousand_nodes_are_brought_within_the_tolerance() {
    for primaries in [cluster(900, 100), cluster(3, 997), drain(cluster(1000, 0), 100)] {
        let weights = sloping(&mut Rng::with_seed(2));
        let plan = plan(&primaries, &memory(weights.clone()), Measure::Memory, 5.0).unwrap();
        let moved: u64 = plan.moves.iter().filter_map(|step| step.memory).sum();
        assert_eq!(lower_bound(&applied(&primaries, &plan), &weights), 0.0);
        assert!(moved as f64 <= 1.1 * lower_bound(&primaries, &weights));
    }
}

/// A cluster of a few slots, judged without the planner's own bands.
struct Small {
    weights: Vec<u64>,
    data: Vec<u64>,
    homes: Vec<usize>,
    staying: Range<usize>,
    tolerance: f64,
}

impl Small {
    fn share(&self) -> f64 {
        self.weights.iter().sum::<u64>() as f64 / self.staying.len() as f64
    }

    fn loads(&self, owners: &[usize]) -> impl Iterator<Item = f64> {
        let mut loads = node_loads(&self.weights, owners);
        loads.resize(self.staying.end, 0);
        loads.into_iter().skip(self.staying.start).map(|load| load as f64)
    }

    fn heaviest(&self, owners: &[usize]) -> f64 {
        self.loads(owners).fold(0.0, f64::max)
    }

    fn is_even(&self, owners: &[usize]) -> bool {
        self.loads(owners).all(|load| (load - self.share()).abs() <= self.tolerance * self.share())
    }

    fn moved(&self, owners: &[usize]) -> u64 {
        (0..owners.len()).filter(|&at| owners[at] != self.homes[at]).map(|at| self.data[at]).sum()
    }

    fn every_assignment(&self) -> Vec<Vec<usize>> {
        let (nodes, slots) = (self.staying.len(), self.homes.len() as u32);
        let owner = |number: usize, slot| self.staying.start + number / nodes.pow(slot) % nodes;
        (0..nodes.pow(slots))
            .map(|number| (0..slots).map(|slot| owner(number, slot)).collect())
            .collect()
    }
}

#[test]
fn small_plans_are_as_good_as_brute_force() {
    let (mut solvable, mut solved_greedily) = (0, 0);
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let (nodes, slots) = (rng.usize(2..5), rng.usize(4..7));
        let [weights, other] =
            [(); 2].map(|()| Vec::from_iter((0..slots).map(|_| rng.u64(1..1000))));
        let case = Small {
            data: if rng.bool() { weights.clone() } else { other },
            weights,
            homes: (0..slots).map(|_| rng.usize(..nodes)).collect(),
            staying: usize::from(seed % 3 == 0)..nodes,
            tolerance: [0.05, 0.2][rng.usize(..2)],
        };
        let drained = (0..nodes).map(|node| !case.staying.contains(&node)).collect();
        let problem = BalanceProblem::new(
            &case.weights,
            &case.data,
            case.homes.clone(),
            drained,
            case.tolerance,
        );
        let (found, all) = (search::place(&problem), case.every_assignment());
        assert!(all.contains(&found), "seed {seed}");
        match all.iter().filter(|all| case.is_even(all)).map(|all| case.moved(all)).min() {
            Some(least) => {
                // A plan may move a little more data, if it moves fewer slots.
                let most = least as f64 + problem.slot_price * slots as f64;
                assert!(case.is_even(&found) && case.moved(&found) as f64 <= most, "seed {seed}");
                solvable += 1;
                solved_greedily += usize::from(case.is_even(&search::approximate(&problem).owners));
            }
            None => {
                let least = all.iter().map(|all| case.heaviest(all)).fold(f64::MAX, f64::min);
                assert!(
                    case.heaviest(&found) <= least + case.tolerance * case.share(),
                    "seed {seed}"
                );
            }
        }
    }
    assert!(
        solvable > 100 && solved_greedily * 100 >= solvable * 95,
        "{solved_greedily} of {solvable}"
    );
}

#[test]
fn big_slots_among_small_ones_are_placed_and_then_left_alone() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let (primaries, mut weights) = (cluster(rng.usize(3..9), rng.usize(..2)), even(&mut rng));
        for _ in 0..rng.usize(2..12) {
            weights[rng.usize(..4000)] = rng.u64(5_000_000..60_000_000);
        }
        let loads = memory(weights);
        let first = plan(&primaries, &loads, Measure::Memory, 5.0).unwrap();
        let is_out = |warning: &PlanWarning| matches!(warning, PlanWarning::OutOfTolerance(_));
        assert!(!first.warnings.iter().any(is_out), "seed {seed}: {first:?}");
        let second = plan(&applied(&primaries, &first), &loads, Measure::Memory, 5.0).unwrap();
        assert_eq!(second.moves, [], "seed {seed}");
    }
}

#[test]
fn commands_are_evened_out_by_the_slots_that_hold_least() {
    let (mut ops, mut bytes) = (vec![1; SLOT_COUNT], vec![1000; SLOT_COUNT]);
    [100, 2000, 4000].into_iter().for_each(|slot| ops[slot] = 10_000);
    bytes[2000] = 1_000_000;
    let loads = SlotLoads { ops: Some(ops), ..memory(bytes) };
    let plan = plan(&cluster(3, 0), &loads, Measure::Ops, 5.0).unwrap();
    let mut moved: Vec<usize> =
        plan.moves.iter().flat_map(|step| step.slots.clone()).flatten().collect();
    moved.sort_unstable();
    assert_eq!((moved, plan.warnings), (vec![100, 4000], vec![]));
}

#[test]
fn a_slot_too_heavy_to_place_is_named_and_so_is_the_harm_to_memory() {
    let mut ops = vec![10; SLOT_COUNT];
    ops[42] = 245_745;
    let loads = SlotLoads { ops: Some(ops), ..memory(vec![1000; SLOT_COUNT]) };
    let first = plan(&cluster(3, 0), &loads, Measure::Ops, 5.0).unwrap();
    expect_test::expect![[r#"
        Slot 42 alone has 60% of the ops, more than a node's share, and cannot be split.
        These moves make memory less even: the heaviest node goes from 1.00 to 1.46 times its share."#]]
    .assert_eq(&first.warnings.iter().map(PlanWarning::to_string).collect::<Vec<_>>().join("\n"));
    assert!(first.imbalance_after <= 1.8 + 0.05);
    assert_eq!(
        plan(&applied(&cluster(3, 0), &first), &loads, Measure::Ops, 5.0).unwrap().moves,
        []
    );
}

#[test]
fn slots_that_weigh_nothing_are_shared_out_too() {
    let counts = |primaries: Vec<Primary>, weights: Vec<u64>| {
        let plan = plan(&primaries, &memory(weights), Measure::Memory, 5.0).unwrap();
        assert!(ranges(&plan) <= 5, "{plan:?}");
        let after = applied(&primaries, &plan);
        (plan.measure, after.iter().map(|primary| primary.slots.len()).collect::<Vec<_>>())
    };
    let (measure, slots) = counts(cluster(3, 1), vec![0; SLOT_COUNT]);
    assert!(measure == Measure::Slots && slots.iter().all(|count| count.abs_diff(4096) < 205));
    let mut weights = vec![0; SLOT_COUNT];
    [5000, 9000, 13_000].into_iter().for_each(|slot| weights[slot] = 100);
    assert_eq!(counts(cluster(3, 1), weights.clone()).1, [4096; 4]);
    let (_, slots) = counts(drain(cluster(4, 0), 1), weights);
    assert!(slots[1..].iter().all(|count| count.abs_diff(5461) < 300), "{slots:?}");
}

#[test]
fn empty_slots_that_lie_scattered_are_not_moved_to_fill_a_node() {
    let mut ops = vec![0; SLOT_COUNT];
    ops[42] = 1000;
    let loads =
        SlotLoads { ops: Some(ops), ..memory((0..SLOT_COUNT as u64).map(|at| at % 2).collect()) };
    assert_eq!(plan(&cluster(3, 1), &loads, Measure::Ops, 5.0).unwrap().moves, []);
}

#[test]
fn a_broken_layout_gets_no_plan() {
    let refusal = |primaries: &[Primary]| {
        plan(primaries, &SlotLoads::default(), Measure::Keys, 5.0).unwrap_err()
    };
    assert_eq!(refusal(&drain(cluster(2, 0), 2)), Unplannable::AllDrained);
    assert_eq!(refusal(&cluster(2, 0)[..1]), Unplannable::Unserved(8192));
    assert_eq!(refusal(&[cluster(2, 0), cluster(1, 0)].concat()), Unplannable::ServedTwice(0));
}

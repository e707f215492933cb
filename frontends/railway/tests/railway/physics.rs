//! Drives the physical model by hand, with no controller.

use iotsv_iots::cyclic::{Cyclic, Run};
use iotsv_railway::{Commands, Track};

use crate::{JUNCTION, LOOP, network};

struct Yard {
    system: Cyclic,
    track: Track,
    run: Run,
    /// The inputs that are on in every cycle.
    held: Vec<&'static str>,
}

impl Yard {
    fn new(text: &str, held: &[&'static str]) -> Yard {
        let (network, mut system) = (network(text), Cyclic::default());
        let signals = (0..network.signal_count()).map(|number| system.input(format!("go {number}"), 1)).collect();
        let points = (0..network.point_count()).map(|number| system.input(format!("turn {number}"), 1)).collect();
        let track = Track::new(&network, &mut system, &Commands { signals, points });
        let conditions = track.conditions.iter().map(|condition| condition.holds);
        let watched: Vec<_> = conditions.chain(system.wires().iter().map(|wire| wire.term)).collect();
        Yard { run: system.run(&watched).unwrap(), system, track, held: held.to_vec() }
    }

    fn wire(&self, name: &str) -> usize {
        self.system.wires().iter().position(|wire| wire.name == name).expect(name)
    }

    fn value(&self, name: &str) -> u128 {
        self.run.value(self.system.wires()[self.wire(name)].term)
    }

    fn apply(&mut self, on: &[&str]) {
        let stimulus: Vec<_> = on.iter().chain(&self.held).map(|name| (self.wire(name) as u32, 1)).collect();
        self.run.apply(&stimulus);
    }

    fn cycles(&mut self, count: usize, on: &[&str]) {
        for _ in 0..count {
            self.apply(on);
            self.run.advance();
        }
    }

    /// Moves a tram over these sensors, and lets each clear again.
    fn drive(&mut self, sensors: &[&str]) {
        for sensor in sensors {
            let (changes, high) = (format!("{sensor} changes"), format!("{sensor} high"));
            self.cycles(15, &[]);
            self.cycles(1, &[&changes]);
            assert_eq!(self.value(&high), 1, "no tram passed {sensor}");
            while self.value(&high) == 1 {
                self.cycles(1, &[&changes]);
            }
        }
    }

    fn violated(&mut self) -> Vec<&str> {
        self.apply(&[]);
        self.track.conditions.iter().filter(|condition| !self.run.holds(condition.holds)).map(|c| &c.name[..]).collect()
    }
}

const ALL_GO: [&str; 3] = ["go 0", "go 1", "go 2"];

#[test]
fn the_junction_has_three_conditions_of_each_family() {
    let families: Vec<String> = Yard::new(JUNCTION, &[]).track.conditions.iter().map(|c| c.name[..3].into()).collect();
    assert_eq!(families, ["SF1", "SF2", "SF3", "SF4", "SF5"].map(|family| [family; 3]).concat());
}

#[test]
fn each_family_is_violated_by_its_own_hazard_and_only_then() {
    for (sensors, condition) in [
        (&["G20.1", "G20.2", "G21.0", "G24.1", "G24.2", "G21.0"][..], "SF1: at most one tram is on [G21.0, G21.1]"),
        (&["G20.1", "G20.1"], "SF2: at most one tram is on point W102"),
        (&["G20.1", "G20.2", "G24.1", "G24.2"], "SF3: at most one tram approaches G21.0"),
        (&["G22.1", "G22.2", "G24.1", "G24.2"], "SF4: one of [G24.2, G21.0] and [G22.2, G23.0], which cross, is empty"),
    ] {
        let mut yard = Yard::new(JUNCTION, &ALL_GO);
        for sensor in sensors {
            assert_eq!(yard.violated(), [""; 0]);
            yard.drive(&[sensor]);
        }
        assert_eq!(yard.violated(), [condition]);
    }
    let mut yard = Yard::new(JUNCTION, &ALL_GO);
    yard.drive(&["G20.1"]);
    yard.held.push("turn 0");
    assert_eq!(yard.violated(), ["SF5: point W102 is empty while it switches"]);
}

#[test]
fn a_tram_must_not_run_against_a_trailing_point() {
    for (turn, violations) in [(&["turn 1"][..], 1), (&[], 0)] {
        let mut yard = Yard::new(LOOP, &[&ALL_GO, turn].concat());
        yard.drive(&["home", "main-in", "main-out"]);
        assert_eq!(yard.violated().len(), violations);
    }
}

#[test]
fn trams_stop_at_signals_follow_points_and_do_not_appear_inside() {
    let mut yard = Yard::new(JUNCTION, &["turn 0"]);
    yard.cycles(9, &["G20.1 changes", "G20.3 changes", "G25.0 changes"]);
    assert_eq!(["trams on W102", "trams on [G20.3, G25.0]", "trams on [G25.0, G25.1]"].map(|n| yard.value(n)), [0; 3]);
    yard.held.push("go 0");
    yard.drive(&["G20.1"]);
    yard.cycles(1, &["G20.2 changes", "G20.3 changes"]);
    assert_eq!(
        ["trams on W102", "trams on [G20.2, G21.0]", "trams on [G20.3, G25.0]"].map(|n| yard.value(n)),
        [0, 0, 1]
    );
}

#[test]
fn devices_switch_between_one_cycle_and_their_deadline() {
    for (command, device, state, deadline) in [("go 0", "A", "A at go", 3), ("turn 0", "entry", "entry at turn", 12)] {
        let mut late = Yard::new(LOOP, &[command]);
        late.cycles(deadline - 1, &[]);
        assert_eq!(late.value(state), 0);
        late.cycles(1, &[]);
        assert_eq!(late.value(state), 1);
        let mut early = Yard::new(LOOP, &[command]);
        early.cycles(1, &[&format!("{device} switches")]);
        assert_eq!(early.value(state), 1);
    }
}

#[test]
fn a_sensor_stays_high_for_its_hold_time() {
    let mut yard = Yard::new(LOOP, &["west changes"]);
    let mut next = || {
        yard.cycles(1, &[]);
        yard.value("west high")
    };
    assert_eq!([(); 8].map(|()| next()), [1, 1, 1, 1, 1, 0, 1, 1]);
}

//! Each feature of the proofs, both ways: the right build is proved, and a wrong one is not.

use crate::support::{Folder, replaced};

/// Asserts that the builds of `source` are proved and pass the audit, and that each fault makes them different.
/// Gives the steps of both proofs.
#[track_caller]
fn both_ways(source: &str, faults: &[(&str, &str)]) -> [String; 2] {
    let folder = Folder::new();
    folder.write("unit.c", source);
    ["-O0", "-O2"].map(|level| {
        for (old, new) in faults {
            folder.build(&replaced(source, old, new), level);
            folder.run("iotsv check unit.so unit.c").exits(1).says("different: ");
        }
        folder.build(source, level);
        folder.run("iotsv check unit.so unit.c --certificate unit.proof").exits(0);
        folder.run("iotsv audit unit.proof unit.so unit.c --explain").exits(0).out
    })
}

#[test]
fn a_loop_is_proved_for_every_length() {
    let source = "
        unsigned mix(const unsigned char *bytes, unsigned long count) {
            unsigned sum = 7;
            for (unsigned long i = 0; i < count; i++) sum = (sum << 3 | sum >> 29) ^ bytes[i];
            return sum;
        }";
    let proofs = both_ways(source, &[("i = 0", "i = 1"), ("i < count", "i < count && i < 9")]);
    assert!(proofs.iter().all(|steps| steps.contains("cut-loop")), "{proofs:?}");
}

#[test]
fn a_search_may_leave_its_loop_early() {
    let source = "
        int keys[500];
        int find(int key) {
            for (int i = 0; i < 500; i++) if (keys[i] == key) return i;
            return -1;
        }";
    both_ways(source, &[("return i;", "return i & ~2;"), ("return -1;", "return 0;")]);
}

#[test]
fn a_polling_loop_reads_as_often_as_its_source() {
    let source = "
        volatile unsigned status, data;
        unsigned receive(void) {
            while ((status & 4) == 0) {}
            return data;
        }";
    let proofs = both_ways(source, &[("& 4", "& 6"), ("return data;", "(void)status; return data;")]);
    assert!(proofs.iter().all(|steps| steps.contains("cut-loop")), "{proofs:?}");
}

#[test]
fn an_endless_main_loop_is_compared_in_every_cycle() {
    let source = "
        volatile unsigned sensor, lamp;
        void run(void) {
            unsigned last = 0;
            for (;;) { unsigned now = sensor; lamp = now & ~last; last = now; }
        }";
    let proofs = both_ways(source, &[("last = now;", "last |= now;"), ("last = 0", "last = 1")]);
    assert!(proofs.iter().all(|steps| steps.contains("cut-loop")), "{proofs:?}");
}

#[test]
fn every_entry_of_a_switch_table_is_followed() {
    let source = "
        volatile int horn, brake, door;
        void obey(unsigned order, int level) {
            switch (order) {
            case 0: horn = level; break;
            case 1: brake = level; break;
            case 2: door = 1; break;
            case 3: horn = 0; brake = 9; break;
            case 4: door = horn; break;
            case 6: brake = door; break;
            }
        }";
    both_ways(source, &[("case 6", "case 5"), ("door = 1; break;", "door = 1;")]);
}

#[test]
fn a_static_is_followed_from_call_to_call() {
    let source = "
        static int gain = 2;
        static unsigned calls;
        void boost(void) { gain = 9; }
        int amplify(short x) { return ++calls > 3 ? x * gain : 0; }";
    both_ways(source, &[("gain = 9", "gain = 8"), ("> 3", "> 4")]);
}

#[test]
fn a_stored_pointer_may_point_into_a_global() {
    let source = "
        int slots[8], *next = slots;
        int push(int value) {
            *next = value;
            next = next == &slots[7] ? slots : next + 1;
            return slots[0];
        }";
    both_ways(source, &[("&slots[7]", "&slots[6]"), ("*next = value;", "*next = value | 1;")]);
}

#[test]
fn an_outside_call_sees_and_changes_a_lent_local() {
    let source = "
        void exchange(int *words);
        int ask(int question) {
            int words[2] = {question, 5};
            exchange(words);
            return words[1];
        }";
    both_ways(source, &[("question, 5", "question, 6"), ("return words[1];", "return 5;")]);
}

#[test]
fn a_callee_is_proved_once_and_used_at_its_calls() {
    let source = "
        volatile int clock_pin;
        struct tally { unsigned total, peak; } left, right;
        __attribute__((noinline)) void add(struct tally *tally, unsigned x) {
            for (int i = 0; i < 120; i++) clock_pin = i & 1;
            tally->total += x;
            if (x > tally->peak) tally->peak = x;
        }
        unsigned step(unsigned x) { add(&left, x); add(&right, left.total); return right.peak; }";
    let proofs = both_ways(source, &[("add(&right,", "add(&left,"), ("total += x", "total ^= x")]);
    assert!(proofs.iter().all(|steps| steps.contains("use-contract")), "{proofs:?}");
}

#[test]
fn a_callees_proof_does_not_cover_arguments_that_overlap() {
    let source = "
        volatile int clock_pin;
        int shared;
        __attribute__((noinline)) int stamp(int *first, int *second) {
            for (int i = 0; i < 120; i++) clock_pin = i & 1;
            *first = 3;
            *second = 4;
            return *first;
        }
        int step(void) { return stamp(&shared, &shared); }";
    both_ways(source, &[("return *first;", "return 3;")]);
}

#[test]
fn floats_keep_their_rounding_their_nans_and_their_zeros() {
    let source = "
        double smooth(double old, double sample, double drift) { return old * 0.75 + sample + drift; }
        int unsafe_speed(float speed, float limit) { return !(speed < limit); }
        float reverse(float x) { return -x; }";
    both_ways(
        source,
        &[("sample + drift", "(sample + drift)"), ("!(speed < limit)", "speed >= limit"), ("-x", "0.0f - x")],
    );
}

#[test]
fn a_main_loop_may_poll_at_its_head() {
    let source = "
        volatile unsigned status, sample, output;
        unsigned total;
        void run(void) {
            for (;;)
                if (status & 1) output = total += sample;
        }";
    both_ways(source, &[("status & 1", "status & 2"), ("+= sample", "-= sample")]);
}

#[test]
fn a_loop_may_read_its_input_in_its_test() {
    let source = "
        volatile unsigned input, output;
        unsigned relay(void) {
            unsigned count, value;
            for (count = 3; (value = input) > 2; count += 4) output = count ^ value;
            return count;
        }";
    both_ways(source, &[("> 2", "> 3"), ("+= 4", "+= 5")]);
}

#[test]
fn the_callers_of_a_faulty_function_point_to_it() {
    let source = "
        volatile int pin;
        __attribute__((noinline)) void pulse(void) { for (int i = 0; i < 90; i++) pin = i & 1; }
        __attribute__((noinline)) void rarely(unsigned key) { if (key * 2654435761u >> 3 == 77777) pulse(); }
        void top(unsigned key) { rarely(key + 1); pin = 0; }";
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.build(&replaced(source, "i < 90", "i < 89"), "-O1");
    let report = folder.run("iotsv check unit.so unit.c --format json").exits(1).json();
    let functions = report["functions"].as_array().unwrap();
    assert_eq!(functions[0]["verdict"], "different");
    for caller in &functions[1..] {
        assert!(caller["verdict"] == "different" || caller["finding"]["help"] == "start with pulse", "{caller}");
    }
}

//! Calling conventions against compiled code, and where lifting stops.

use iotsv_iots::{Effect, Exit, JumpTargets, Machine, RegionKind, System};

use crate::support::{CROSS, HOST, MAIN, Pair, number};

/// Struct members, and the struct's size.
const RECORDS: [(&str, usize); 12] = [
    ("char a[3];", 3),
    ("int a; float b;", 8),
    ("float a, b, c;", 12),
    ("double a; int b, c;", 16),
    ("long long a; float b[2];", 16),
    ("double a, b;", 16),
    ("union { float a; int b; }; float c, d;", 12),
    ("float a, b; unsigned c : 32;", 12),
    ("char a; int b __attribute__((packed));", 5),
    ("struct { short a, b; } c[2]; float d;", 12),
    ("double a, b, c;", 24),
    ("int a[9];", 36),
];

/// Each struct is returned from the first place, from the last registers, and from the stack.
fn check_passing(compiler: &str) {
    let define = |(n, (members, _)): (usize, &(&str, usize))| {
        format!(
            "typedef struct {{ {members} }} S{n};
             S{n} first{n}(S{n} s) {{ return s; }}
             S{n} late{n}(int a, int b, int c, int d, double e, int f, S{n} s, int g) {{ return s; }}
             S{n} last{n}(S{n} a, S{n} b, S{n} c, S{n} d, S{n} e, S{n} f, S{n} g, S{n} s) {{ return s; }}
             int after{n}(int a, int b, int c, int d, double e, int f, S{n} s, int g) {{ return g; }}\n"
        )
    };
    let scalars = "float real(int a, float b, double c) { return b; } long long wide(int a, long long b) { return b; }";
    let text: String = RECORDS.iter().enumerate().map(define).chain([scalars.into()]).collect();
    let pair = Pair::new(&format!("{compiler} -O1"), &[("unit.c", &text)], &[MAIN]);
    let call = |name: String, arguments: &[&[u8]]| pair.call(&name, arguments, &mut pair.memory());
    let (int, double): (&[u8], &[u8]) = (&[9; 4], &[9; 8]);
    for (n, &(members, size)) in RECORDS.iter().enumerate() {
        let (value, other): (Vec<u8>, _) = ((1..=size as u8).collect(), vec![0x33; size]);
        let late: [&[u8]; 8] = [int, int, int, int, double, int, &value, &[1, 2, 3, 4]];
        assert_eq!(call(format!("first{n}"), &[&value]), value, "{members} by {compiler}");
        assert_eq!(call(format!("late{n}"), &late), value, "{members} by {compiler}");
        assert_eq!(call(format!("after{n}"), &late), late[7], "{members} by {compiler}");
        assert_eq!(
            call(format!("last{n}"), &[[&other[..]; 7].as_slice(), &[&value]].concat()),
            value,
            "{members} by {compiler}"
        );
    }
    assert_eq!(call("real".into(), &[int, &1.5f32.to_le_bytes(), double]), 1.5f32.to_le_bytes());
    assert_eq!(call("wide".into(), &[int, &[1, 2, 3, 4, 5, 6, 7, 8]]), [1, 2, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn values_travel_as_the_host_compiler_passes_them() {
    check_passing(HOST);
}

#[test]
#[ignore = "needs the cross compilers and clang-14"]
fn values_travel_as_every_compiler_passes_them() {
    CROSS.into_iter().for_each(check_passing);
}

const CALLERS: (&str, &str) = (
    "unit.c",
    "void *memset(void *, int, __typeof__(sizeof 0)); void report(int); extern int level; unsigned char block[64];
     int wipe(int size) { char local[40]; memset(local, size, size); memset(block, local[2], size); return block[size - 1]; }
     void forward(int x) { report(x + level); }",
);
const BOARD: (&str, &str) = ("board.c", "int level; volatile int port; void report(int x) { port = x; }");

fn leaves_for(system: &System, address: u64) -> bool {
    system.locations.iter().any(|location| {
        matches!(location.exit, Exit::Enter { target, .. } | Exit::Jump { target, .. } if system.terms[target].value() == Some(address.into()))
    })
}

fn check_calls(compiler: &str) {
    let kinds = ["-fPIE -pie", "-fno-pie -no-pie", "-fPIC -shared", "-fPIE -pie -fstack-protector-all -Wl,-z,now"];
    for (kind, level) in kinds.into_iter().zip(["-O2", "-O0", "-O2", "-O1"]) {
        let others: &[_] = if kind.contains("shared") { &[] } else { &[BOARD, MAIN] };
        let pair = Pair::new(&format!("{compiler} {kind} {level} -U_FORTIFY_SOURCE"), &[CALLERS], others);
        let wipe = pair.binary.lift(pair.address("wipe"), &JumpTargets::new());
        let assumes = |effect: &Effect| matches!(effect, Effect::Assume(text) if text.contains("`memset`"));
        assert!(wipe.locations.iter().flat_map(|location| &location.effects).any(assumes), "{}", pair.command);
        // The interpreter's plain memory reads the stack guard as zero.
        assert_eq!(number(&pair.call("wipe", &[&[33, 0, 0, 0]], &mut pair.memory())), 33, "{}", pair.command);

        let forward = pair.binary.lift(pair.address("forward"), &JumpTargets::new());
        assert!(leaves_for(&forward, pair.address("report")), "{}", pair.command);
        let iotsv_iots::Home::At { address, .. } = *pair.homes("level")[0] else { panic!("{}", pair.command) };
        assert!(pair.binary.image().is(RegionKind::Writable, address..address + 4));
    }
}

#[test]
fn library_calls_are_inline_and_outside_calls_are_not_followed() {
    check_calls(HOST);
}

#[test]
#[ignore = "needs the cross compilers and clang-14"]
fn stubs_are_seen_through_on_every_target() {
    CROSS.into_iter().for_each(check_calls);
}

#[test]
fn a_function_that_the_sources_define_keeps_its_own_meaning() {
    let own = ("own.c", "int __popcountsi2(unsigned x) { return 77; }");
    let user = ("user.c", "int __popcountsi2(unsigned); int count(unsigned x) { return __popcountsi2(x); }");
    let pair = Pair::new(&format!("{HOST} -O2"), &[own, user], &[MAIN]);
    assert_eq!(number(&pair.call("count", &[&[3, 0, 0, 0]], &mut pair.memory())), 77);
    assert!(pair.binary.functions().iter().all(|function| !function.assumed));
}

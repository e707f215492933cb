//! Volatile accesses, barriers and orders of evaluation.

use std::collections::BTreeSet;

use iotsv_iots::{OrderKind, Orders, Source};

use crate::support::{function, model, program, run};

const PRELUDE: &str = "struct port { volatile unsigned data; volatile unsigned ready : 1, : 11, mode : 3; int plain; };
    volatile long long *const wide = (void *)0x40000100; struct port *const port = (void *)0x40000000;
    int say(long long); int shared; static int bump(void) { return ++shared; } static int square(int x) { return x * x; }";

fn events(target: &str, body: &str, orders: Orders) -> String {
    let program = program(target, &format!("{PRELUDE}\nvoid f(void) {{ {body} }}"));
    let (result, events) = run(&program, &model(target), "f", &[], orders);
    result.unwrap_or_else(|stop| panic!("{body}: {stop:?}"));
    events.join(", ").replace("0x40000", "")
}

/// The events under each alternative of the body's only site, and whether those are all that C allows.
fn alternatives(body: &str) -> Option<(BTreeSet<String>, bool)> {
    let program = program("x86_64", &format!("{PRELUDE}\nvoid f(void) {{ {body} }}"));
    let f = function(&program, "f");
    let sites = program.lift(f, &Orders::default()).order_sites.clone();
    let site = sites.last()?;
    let under = |choice| events("x86_64", body, Orders { sites: [((f, site.id), choice)].into(), ..Orders::default() });
    Some(((0..site.alternatives).map(under).collect(), site.exhaustive))
}

#[test]
fn each_volatile_access_is_one_event() {
    let on_arm = |body| events("cortex-m", body, Orders::default());
    assert_eq!(on_arm("(void)port->data; port->data; sizeof port->data; &port->data;"), "read 000/4, read 000/4");
    assert_eq!(on_arm("shared = port->data = 5; port->data |= 8;"), "write 000/4 0x5, read 000/4, write 000/4 0x9");
    assert_eq!(on_arm("0 && port->data; shared ? port->data : 0;"), "");
    assert_eq!(on_arm("volatile int i = 0, a[2] = {1}; a[i++]++;"), "");
    assert_eq!(on_arm("*wide += 0x300000000;"), "read 100/4, read 104/4, write 100/4 0x1, write 104/4 0x5");
}

#[test]
fn a_wide_access_may_take_its_words_in_either_order() {
    let reversed = Orders { reversed: vec![OrderKind::Words], ..Orders::default() };
    assert_eq!(
        events("i386", "*wide = *wide;", reversed.clone()),
        "read 104/4, read 100/4, write 104/4 0x1, write 100/4 0x2"
    );
    assert_eq!(events("x86_64", "*wide = *wide;", reversed), "read 100/8, write 100/8 0x1");
}

#[test]
fn a_volatile_bit_field_is_read_and_written_in_its_container() {
    assert_eq!(events("cortex-m", "port->mode = 13;", Orders::default()), "read 004/4, write 004/4 0x5001");
    assert_eq!(events("x86_64", "port->mode = 13;", Orders::default()), "read 005/1, write 005/1 0x51");
}

#[test]
fn barriers_are_spelt_in_one_way() {
    let body = r#"__asm volatile("dsb 0xF" ::: "memory"); asm("CPSID  I\n\tisb");
        asm("" ::: "memory"); asm("nop" :); asm("");"#;
    assert_eq!(events("cortex-m", body, Orders::default()), "dsb sy!, cpsid i!, isb sy!, !");
    let body = r#"asm("msr DAIFSet, 0x2; dmb ish" : : : "cc", "memory");"#;
    assert_eq!(events("aarch64", body, Orders::default()), "msr daifset, #2!, dmb ish!");
}

#[test]
fn basic_assembly_clobbers_memory_and_extended_assembly_only_if_it_says_so() {
    let body = r#"asm("wfi"); asm("wfe" :); asm("nop"); asm("sev" ::: "cc");"#;
    assert_eq!(events("cortex-m", body, Orders::default()), "wfi!, wfe, !, sev");
}

#[test]
fn the_items_of_an_initializer_run_in_the_order_of_the_members_or_in_any_other() {
    let body = "struct { int a, b, c; } s = { .c = say(3), .a = say(9), .b = say(2), .a = say(1) }; shared = s.a;";
    assert_eq!(events("x86_64", body, Orders::default()), "1, 2, 3");
    assert_eq!(alternatives(body).map(|(orders, exhaustive)| (orders.len(), exhaustive)), Some((6, true)));
}

#[test]
fn every_order_of_arguments_is_offered() {
    let (orders, exhaustive) = alternatives("extern void g(); g(say(1), 0L, say(2), say(3));").unwrap();
    assert_eq!((orders.len(), exhaustive), (6, true));
    assert!(orders.contains("2, 3, 1, 0 0 0 0"));
}

#[test]
fn a_call_may_come_before_or_after_a_read_of_what_it_writes() {
    let set = |all: [&str; 2]| BTreeSet::from(all.map(String::from));
    assert_eq!(alternatives("say(shared + bump());"), Some((set(["1", "2"]), true)));
    assert_eq!(alternatives("static int a[2]; a[shared] = bump(); say(a[0]);"), Some((set(["0", "1"]), true)));
    assert!(!alternatives("say(say(1) + say(2) + say(3));").unwrap().1);
}

#[test]
fn an_order_that_cannot_show_is_no_site() {
    for body in
        ["say(shared + square(shared));", "shared += bump();", "say(port->data + shared);", "say(say(1) && say(2));"]
    {
        assert_eq!(alternatives(body), None, "{body}");
    }
}

//! Well-formedness, and the text and DOT forms.

use iotsv_iots::*;

use crate::support::*;

fn echo() -> Program {
    Program::of(system(|t| {
        let port = Access { volatile: true, ..Access::at(t.constant(0x4000_0000, 32)) };
        let y = t.var(1, 32);
        vec![
            (
                vec![Effect::Load { into: Y, access: port.clone() }],
                Exit::Branch { condition: t.is_zero(y), then: Loc(2), otherwise: Loc(1) },
            ),
            (vec![Effect::Store { value: y, access: port }], Exit::Goto(Loc(0))),
            (vec![Effect::Assume("a \"quoted\" word".into())], Exit::Return),
        ]
    }))
}

#[test]
fn each_broken_rule_is_named() {
    let program = echo();
    assert_eq!(program.system.check(Side::Source(&program), 32), Ok(()));
    assert_eq!(program.system.check(Side::Machine, 32), Err(IllFormed { flaw: Flaw::WrongSide, at: None }));
    let flaw = |location: fn(&Terms) -> (Vec<Effect>, Exit)| {
        system(|t| vec![location(t)]).check(Side::Source(&program), 32).unwrap_err().flaw
    };
    assert_eq!(flaw(|_| (vec![], Exit::Goto(Loc(1)))), Flaw::NoLocation(1));
    assert_eq!(flaw(|_| (vec![Effect::Havoc(Var(3))], Exit::Return)), Flaw::NoVariable(3));
    assert_eq!(flaw(|_| (vec![Effect::Expose(Term(900))], Exit::Return)), Flaw::NoTerm(900));
    assert_eq!(flaw(|_| (vec![Effect::Begin(2)], Exit::Return)), Flaw::NoLocal(2));
    assert_eq!(flaw(|t| (vec![load(X, t.make(Op::Global(0), 32, &[]))], Exit::Return)), Flaw::Operator(Op::Global(0)));
    assert_eq!(flaw(|t| (vec![Effect::Assign(vec![(X, t.var(1, 32)); 2])], Exit::Return)), Flaw::AssignedTwice(0));
    assert_eq!(flaw(|t| (vec![], Exit::Jump { target: t.var(0, 32), known: vec![] })), Flaw::WrongSide);
    let narrow = flaw(|_| (vec![Effect::Assign(vec![(X, Term::TRUE)])], Exit::Return));
    assert_eq!(narrow, Flaw::Width { what: "an assigned value", found: 1 });
    let wide = flaw(|t| (vec![store(t.var(0, 32), t.var(1, 64))], Exit::Return));
    assert_eq!(wide, Flaw::Width { what: "a variable's term", found: 64 });
}

#[test]
fn the_text_form_gives_roles_effects_and_guards() {
    let program = echo();
    let expected = r#"system f
  processing x: 32 bits
  processing y: 32 bits
  object a#0: 4 bytes
  object b#1: 4 bytes
L0 input at f.c:1:1
  y := volatile32[0x40000000]
  [y == 0] -> L2
  [else] -> L1
L1 output at f.c:2:1
  volatile32[0x40000000] := y
  -> L0
L2 processing at f.c:3:1
  assume "a \"quoted\" word"
  return
"#;
    assert_eq!(Listing { system: &program.system, source: Some(&program), machine: None }.text(), expected);
}

#[test]
fn the_dot_form_keeps_quotes_inside_their_labels() {
    let program = echo();
    let dot = Listing { system: &program.system, source: Some(&program), machine: None }.dot();
    assert!(dot.contains(r#"L2 [label="L2 f.c:3:1\lassume \"a \\\"quoted\\\" word\"\lreturn\l"];"#), "{dot}");
    assert!(dot.contains(r#"L0 -> L1 [label="[else]"];"#), "{dot}");
}

#[test]
fn shared_terms_are_printed_once() {
    let squares = machine_system(|t| {
        let mixed = (0..60).fold(t.var(0, 32), |value, _| t.udiv(t.offset(value, 1), value));
        vec![(vec![], Exit::Jump { target: mixed, known: vec![] })]
    });
    let text = Listing { system: &squares, source: None, machine: None }.text();
    assert!(text.contains("let %") && text.len() < 4000 && !text.contains('…'), "{text}");
}

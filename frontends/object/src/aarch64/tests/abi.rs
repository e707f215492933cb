//! Where arguments and results travel.

use std::sync::Arc;

use iotsv_iots::{Member, Shape, ShapeKind, Signature, Slot, Transfer};

use super::isa;

fn scalar(size: u64, kind: ShapeKind) -> Arc<Shape> {
    Arc::new(Shape { size, align: size, kind })
}

fn int(size: u64) -> Arc<Shape> {
    scalar(size, ShapeKind::Integer { signed: true, names: Vec::new() })
}

fn float(size: u64) -> Arc<Shape> {
    scalar(size, ShapeKind::Float)
}

fn array(element: Arc<Shape>, count: u64) -> Arc<Shape> {
    Arc::new(Shape { size: element.size * count, align: element.align, kind: ShapeKind::Array { element, count } })
}

fn record(size: u64, members: &[(u64, Arc<Shape>)]) -> Arc<Shape> {
    let align = members.iter().map(|member| member.1.align).max().unwrap_or(1);
    let is_union = members.len() > 1 && members.iter().all(|member| member.0 == 0 && member.1.size > 0);
    let member = |(offset, shape)| Member { name: String::new(), offset, bits: None, shape };
    let members = members.iter().cloned().map(member).collect();
    let declared = iotsv_iots::Declared { is_union, member_align: align, ..Default::default() };
    Arc::new(Shape { size, align, kind: ShapeKind::Record { members, padding: Arc::default(), declared } })
}

fn struct_of(element: Arc<Shape>, count: u64) -> Arc<Shape> {
    record(element.size * count, &[(0, array(element, count))])
}

/// Each piece as `place:size`, and `*place` for an address.
fn show(transfer: &Transfer) -> String {
    let place = |slot| match slot {
        Slot::Register(var, 0) => isa().variables().all[var.index()].name.clone(),
        Slot::Stack(offset) => format!("sp+{offset}"),
        other => panic!("{other:?}"),
    };
    match transfer {
        Transfer::Indirect(slot) => format!("*{}", place(*slot)),
        Transfer::Direct(pieces) => {
            assert!(pieces.windows(2).all(|pair| pair[0].offset + pair[0].size == pair[1].offset));
            pieces.iter().map(|piece| format!("{}:{}", place(piece.slot), piece.size)).collect::<Vec<_>>().join(" ")
        }
    }
}

/// The places of the arguments `last`, which come after `first`.
fn after(first: Vec<Arc<Shape>>, last: &[Arc<Shape>]) -> Vec<String> {
    let signature = Signature { parameters: [&first, last].concat(), ..Signature::default() };
    isa().passing(&signature).unwrap().parameters[first.len()..].iter().map(show).collect()
}

fn result(shape: Arc<Shape>) -> Result<String, String> {
    let passing = isa().passing(&Signature { result: Some(shape), ..Signature::default() })?;
    Ok(show(&passing.result.unwrap()))
}

#[test]
fn narrow_integers_are_not_extended() {
    let arguments = [int(1), float(4), scalar(1, ShapeKind::Bool), int(4), float(8)];
    assert_eq!(after(vec![], &arguments), ["x0:1", "d0:4", "x1:1", "x2:4", "d1:8"]);
    assert_eq!(after(vec![int(8); 8], &[int(1), int(2), float(4)]), ["sp+0:1", "sp+8:2", "d0:4"]);
    assert_eq!(result(int(2)).unwrap(), "x0:2");
}

#[test]
fn a_struct_is_never_split_and_closes_the_registers_when_it_does_not_fit() {
    assert_eq!(after(vec![int(8); 6], &[struct_of(int(4), 3)]), ["x6:8 x7:4"]);
    assert_eq!(after(vec![int(8); 7], &[struct_of(int(4), 3), int(4)]), ["sp+0:8 sp+8:4", "sp+16:4"]);
    let floats = [struct_of(float(4), 3), float(4), int(4)];
    assert_eq!(after(vec![float(8); 6], &floats), ["sp+0:8 sp+8:4", "sp+16:4", "x0:4"]);
}

#[test]
fn a_large_struct_travels_by_address_and_returns_through_x8() {
    let large = struct_of(int(1), 17);
    assert_eq!(after(vec![int(8); 7], &[large.clone(), large.clone()]), ["*x7", "*sp+0"]);
    assert_eq!(result(large).unwrap(), "*x8");
}

#[test]
fn only_up_to_four_floats_of_one_size_are_homogeneous() {
    let cases = [
        (struct_of(float(8), 4), "d0:8 d1:8 d2:8 d3:8"),
        (record(12, &[(0, float(4)), (4, record(0, &[])), (4, struct_of(float(4), 2))]), "d0:4 d1:4 d2:4"),
        (record(8, &[(0, array(float(4), 2)), (0, float(4))]), "d0:4 d1:4"),
        (struct_of(float(4), 5), "*x8"),
        (record(16, &[(0, float(4)), (8, float(8))]), "x0:8 x1:8"),
        (record(4, &[(0, float(4)), (0, int(4))]), "x0:4"),
        (record(12, &[(0, float(4)), (8, float(4))]), "x0:8 x1:4"),
        (record(4, &[(0, float(4)), (4, array(float(4), 0))]), "x0:4"),
    ];
    for (shape, places) in cases {
        assert_eq!(result(shape).unwrap(), places);
    }
}

#[test]
fn a_wide_integer_starts_at_an_even_register_or_an_aligned_slot() {
    assert_eq!(after(vec![int(4)], &[int(16)]), ["x2:8 x3:8"]);
    assert_eq!(after(vec![int(4); 9], &[int(16)]), ["sp+16:8 sp+24:8"]);
}

#[test]
fn unnamed_arguments_travel_like_named_ones() {
    let parameters = [vec![float(8)], vec![int(4); 9]].concat();
    let passing = isa().passing(&Signature { parameters, named: Some(1), ..Signature::default() }).unwrap();
    assert_eq!([0, 1, 9].map(|at| show(&passing.parameters[at])), ["d0:8", "x0:4", "sp+0:4"]);
    assert_eq!(passing.stack_end, 8);
}

#[test]
fn types_whose_place_is_not_known_are_refused() {
    for shape in [scalar(16, ShapeKind::Opaque), struct_of(scalar(16, ShapeKind::Opaque), 4)] {
        assert!(result(shape).is_err());
    }
}

#[test]
fn only_the_low_halves_of_v8_to_v15_are_preserved() {
    let isa = isa();
    let names: Vec<_> = isa.abi().preserved.iter().map(|var| isa.variables().all[var.index()].name.as_str()).collect();
    assert_eq!(
        names.join(" "),
        "x19 x20 x21 x22 x23 x24 x25 x26 x27 x28 x29 d8 d9 d10 d11 d12 d13 d14 d15 key_a key_b"
    );
}

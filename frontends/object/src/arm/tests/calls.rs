//! Where arguments and results travel.

use std::sync::Arc;

use iotsv_iots::{Member, Shape, ShapeKind, Signature, Slot, Transfer};

use super::super::named;

pub fn integer(size: u64) -> Arc<Shape> {
    Arc::new(Shape { size, align: size, kind: ShapeKind::Integer { signed: true, names: Vec::new() } })
}

pub fn float(size: u64) -> Arc<Shape> {
    Arc::new(Shape { size, align: size, kind: ShapeKind::Float })
}

pub fn array(element: Arc<Shape>, count: u64) -> Arc<Shape> {
    Arc::new(Shape { size: element.size * count, align: element.align, kind: ShapeKind::Array { element, count } })
}

pub fn record(shapes: &[Arc<Shape>]) -> Arc<Shape> {
    let (mut end, mut members) = (0u64, Vec::new());
    for shape in shapes {
        let offset = end.next_multiple_of(shape.align);
        end = offset + shape.size;
        members.push(Member { name: String::new(), offset, bits: None, shape: shape.clone() });
    }
    let align = shapes.iter().map(|shape| shape.align).max().unwrap_or(1);
    let declared = iotsv_iots::Declared { member_align: align, ..Default::default() };
    Arc::new(Shape {
        size: end.next_multiple_of(align),
        align,
        kind: ShapeKind::Record { members, padding: [].into(), declared },
    })
}

/// The arguments' places, then the result's, then the size of the stack arguments. A size follows a colon unless it is 4.
fn places(target: &str, parameters: &[Arc<Shape>], result: Option<Arc<Shape>>, fixed: Option<usize>) -> String {
    let isa = named(target).unwrap();
    let passing =
        match isa.passing(&Signature { parameters: parameters.to_vec(), result, named: fixed, ..Signature::default() })
        {
            Ok(passing) => passing,
            Err(reason) => return reason,
        };
    let slot = |slot: Slot| match slot {
        Slot::Register(var, 0) => isa.variables().all[var.index()].name.clone(),
        Slot::Stack(offset) => format!("sp+{offset}"),
        other => panic!("{other:?}"),
    };
    let show = |transfer: &Transfer| match transfer {
        Transfer::Indirect(address) => format!("*{}", slot(*address)),
        Transfer::Direct(pieces) => {
            let size = |size| if size == 4 { String::new() } else { format!(":{size}") };
            assert!(pieces.iter().zip((0..).step_by(4)).all(|(piece, offset)| piece.offset == offset));
            pieces.iter().map(|piece| slot(piece.slot) + &size(piece.size)).collect::<Vec<_>>().join(" ")
        }
    };
    let arguments = passing.parameters.iter().map(show).collect::<Vec<_>>().join(", ");
    format!("({arguments}) {} [{}]", passing.result.as_ref().map_or("void".into(), show), passing.stack_end)
}

#[test]
fn narrow_integers_fill_a_word_and_wide_ones_an_even_pair() {
    let parameters = [integer(1), integer(8), integer(2), integer(8)];
    assert_eq!(places("cortex-m0", &parameters, Some(integer(2)), None), "(r0, r2 r3, sp+0, sp+8:8) r0 [16]");
    let parameters = [integer(4), integer(4), integer(4), float(8), integer(4)];
    assert_eq!(places("cortex-m0", &parameters, Some(float(8)), None), "(r0, r1, r2, sp+0:8, sp+8) r0 r1 [12]");
}

#[test]
fn a_struct_splits_between_registers_and_stack() {
    let bytes = |count| record(&[array(integer(1), count)]);
    assert_eq!(places("armv7", &[bytes(3), bytes(17)], Some(bytes(3)), None), "(r0:3, r1 r2 r3 sp+0:5) r0:3 [8]");
    assert_eq!(places("armv7", &[record(&[integer(8), integer(1)])], Some(bytes(5)), None), "(r2 r3 sp+0:8) *r0 [8]");
}

#[test]
fn singles_fill_the_gaps_that_doubles_leave() {
    let parameters = [float(4), float(8), integer(4), float(4), float(4)];
    assert_eq!(places("cortex-m4", &parameters, Some(float(8)), None), "(s0, s2 s3, r0, s1, s4) s0 s1 [0]");
}

#[test]
fn only_homogeneous_aggregates_of_up_to_four_travel_as_floats() {
    let result = |shape| places("cortex-m4", &[], Some(shape), None);
    assert_eq!(result(record(&[float(4), array(float(4), 3)])), "() s0 s1 s2 s3 [0]");
    assert_eq!(result(record(&[array(float(4), 5)])), "() *r0 [0]");
    assert_eq!(result(record(&[float(4), float(4), float(8)])), "() *r0 [0]");
    assert_eq!(result(record(&[float(4), array(float(4), 0)])), "() r0 [0]");
}

#[test]
fn a_float_on_the_stack_ends_back_filling_and_splitting() {
    let four = record(&[array(float(8), 4)]);
    let parameters = [float(4), four.clone(), four, float(4), integer(4), record(&[array(integer(4), 4)]), integer(4)];
    let expected = "(s0, s2 s3 s4 s5 s6 s7 s8 s9, sp+0:32, sp+32, r0, sp+36:16, sp+52) void [56]";
    assert_eq!(places("armv7", &parameters, None, None), expected);
}

#[test]
fn variadic_calls_use_general_registers_throughout() {
    assert_eq!(places("armv7", &[float(4), float(8)], Some(float(4)), Some(1)), "(r0, r2 r3) r0 [0]");
}

#[test]
fn only_the_alignment_of_its_members_places_a_struct() {
    let raised = Arc::new(Shape { align: 8, ..(*record(&[integer(4), integer(4)])).clone() });
    assert!(places("armv7", &[integer(4), raised], None, None).starts_with("(r0, r1 r2)"));
}

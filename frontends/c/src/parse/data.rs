//! The initial bytes of objects with static storage.

use std::collections::BTreeMap;

use iotsv_iots::term::{mask, signed};

use super::{Parsed, Parser, fail};
use crate::MAX_INITIALIZED_BYTES;
use crate::constant::{Constant, Folder, Varies};
use crate::tree::{Data, ExprId, ExprKind, Item, ItemValue, SymbolId};
use crate::types::Type;

struct Image<'a> {
    folder: Folder<'a>,
    bytes: Vec<u8>,
    addresses: BTreeMap<u64, (SymbolId, i64)>,
    confuses_addresses: bool,
}

impl Parser<'_> {
    /// Reads an initializer. Also gives the object's type, with any array length that it settles.
    pub(super) fn static_initializer(&mut self, ty: Type) -> Parsed<(Data, Type)> {
        let (first, span) = (self.tree.exprs.len(), self.span());
        let was_static = std::mem::replace(&mut self.in_static_initializer, true);
        let (initializer, ty) = self.nested(|parser| parser.initializer(ty))?;
        self.in_static_initializer = was_static;
        let folder = self.lenient_folder();
        let mut image = Image { folder, bytes: Vec::new(), addresses: BTreeMap::new(), confuses_addresses: false };
        let mut unknown = Vec::new();
        for item in &initializer.items {
            if item.offset + item.size(&self.tree.types) > MAX_INITIALIZED_BYTES {
                return fail(
                    span,
                    format!("this initializer reaches past the limit of {} MiB", MAX_INITIALIZED_BYTES >> 20),
                );
            }
            match (image.store(item), &item.value) {
                (Err(Varies::Plainly), ItemValue::Expr(value)) => {
                    return fail(self.tree[*value].span, "an object with static storage needs a constant initializer");
                }
                (Err(_), ItemValue::Expr(value)) => unknown.push(*value),
                _ => {}
            }
        }
        let unknown = unknown.first().map(|&value| {
            let reason = format!("the initializer on line {} is not modelled", self.tree[value].span.line);
            let named =
                |id: ExprId| if let ExprKind::Symbol(symbol) = self.tree[id].kind { Some(symbol) } else { None };
            (reason.into(), self.tree.evaluated(unknown.clone()).into_iter().filter_map(named).collect())
        });
        let addresses = image.addresses.into_iter().map(|(at, (symbol, addend))| (at, symbol, addend)).collect();
        let end = self.tree.types.size(ty).unwrap_or(0).max(image.bytes.len() as u64);
        let data = Data { bytes: image.bytes, addresses, unknown, confuses_addresses: image.confuses_addresses, end };
        self.forget_exprs(first);
        Ok((data, ty))
    }
}

impl Image<'_> {
    fn store(&mut self, item: &Item) -> Result<(), Varies> {
        let tree = self.folder.tree;
        let (start, end) = (item.offset, item.offset + item.size(&tree.types));
        self.bytes.resize(self.bytes.len().max(end as usize), 0);
        while let Some((&at, _)) = self.addresses.range(start..end).next() {
            self.addresses.remove(&at);
        }
        let bytes = &mut self.bytes[start as usize..end as usize];
        let value = match &item.value {
            ItemValue::Expr(value) => *value,
            ItemValue::Zero => {
                bytes.fill(0);
                return Ok(());
            }
            ItemValue::Bytes(given) => {
                bytes.copy_from_slice(given);
                return Ok(());
            }
        };
        let constant = match tree[value].kind {
            ExprKind::Constant(bits) => Constant { base: None, bits: bits.get() },
            ExprKind::Load(lvalue) if tree.types.is_aggregate(item.ty) => {
                let (data, from) = self.folder.constant_object(lvalue)?;
                self.confuses_addresses |= data.confuses_addresses;
                let given = data.bytes.iter().skip(from as usize).chain(std::iter::repeat(&0));
                bytes.iter_mut().zip(given).for_each(|(byte, given)| *byte = *given);
                let inside = data.addresses.iter().filter(|(at, ..)| (from..from + (end - start)).contains(at));
                self.addresses.extend(inside.map(|&(at, symbol, addend)| (at - from + start, (symbol, addend))));
                return Ok(());
            }
            _ => self.folder.value(value)?,
        };
        let is_pointer = tree.types.is_pointer(item.ty);
        self.confuses_addresses |= if constant.base.is_some() { !is_pointer } else { is_pointer && constant.bits != 0 };
        let bits = match (constant.base, item.bits) {
            (Some(_), Some(_)) => return Err(Varies::Perhaps),
            (Some(symbol), None) => {
                self.addresses.insert(start, (symbol, signed(constant.bits, tree.types.model.pointer_width) as i64));
                0
            }
            (None, Some(field)) => {
                let old = bytes.iter().rev().fold(0, |high, &byte| high << 8 | u128::from(byte));
                let ones = mask(field.width.into());
                old & !(ones << field.low) | (constant.bits & ones) << field.low
            }
            (None, None) => constant.bits,
        };
        bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, given)| *byte = given);
        Ok(())
    }
}

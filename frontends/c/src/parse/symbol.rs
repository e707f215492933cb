//! What a unit's attributes, pragmas and options say about each of its symbols.

use iotsv_iots::SymbolVisibility;
use rustc_hash::{FxHashMap, FxHashSet};

use super::attribute::Attributes;
use super::{Parsed, Parser, fail};
use crate::dialect::Floats;
use crate::lex::SectionKind;
use crate::tree::{Definition, Doubt, Extras, SymbolId, Visibility};
use crate::types::{CONST, Kind, Length};

/// What a function's declarations at file scope say about `inline`.
#[derive(Default)]
pub struct Inlining {
    pub gnu: bool,
    /// One is `extern` or not `inline`.
    pub standard_symbol: bool,
    /// One is `inline` and not `extern`, or the definition is not `inline`.
    pub gnu_symbol: bool,
}

/// What is gathered while a unit is read, and applied at its end.
#[derive(Default)]
pub struct Pending {
    pub inlining: FxHashMap<SymbolId, Inlining>,
    /// The visibility that an attribute or a pragma gives.
    visibilities: FxHashMap<SymbolId, SymbolVisibility>,
    /// The functions that use `__builtin_constant_p`.
    pub asking_constancy: FxHashSet<SymbolId>,
    /// From assembly: a name, and the name with a version that `.symver` ties it to.
    pub versions: Vec<(String, String)>,
    /// From assembly: the names that it binds anew.
    pub rebound: Vec<(String, Doubt)>,
}

impl Parser<'_> {
    /// Adds what one declaration says.
    pub(super) fn apply_attributes(&mut self, id: SymbolId, attributes: &Attributes) {
        let is_function = self.tree.types.prototype(self.tree[id].ty).is_some();
        if let Some(visibility) = self.pragmas().visibility {
            self.pending.visibilities.entry(id).or_insert(visibility);
        }
        self.pending.visibilities.extend(attributes.visibility.map(|visibility| (id, visibility)));
        let (symbol, said) = (self.symbol(id), &attributes.extras.symbol);
        symbol.align = symbol.align.max(attributes.aligned.unwrap_or(0));
        symbol.weak |= attributes.weak;
        symbol.exposed |= attributes.handler || said.retained || !said.versions.is_empty();
        symbol.noreturn |= attributes.noreturn && is_function;
        symbol.foldable |= attributes.foldable;
        if attributes.extras != Extras::default() {
            symbol.extras_mut().add(&attributes.extras);
        }
        self.doubt_symbol(id);
    }

    /// Adds what the pragmas say about a definition that has just been read.
    pub(super) fn apply_pragmas(&mut self, id: SymbolId) {
        let (state, symbol, types) = (self.pragmas(), &self.tree[id], &self.tree.types);
        let is_constant = types.innermost(symbol.ty).has(CONST);
        let kind = match &symbol.definition {
            Definition::Body(_) => SectionKind::Code,
            Definition::Data(data) if !data.addresses.is_empty() && is_constant => SectionKind::Relocated,
            _ if is_constant => SectionKind::Constant,
            Definition::Data(data) if !data.addresses.is_empty() || data.bytes.iter().any(|&byte| byte != 0) => {
                SectionKind::Data
            }
            _ => SectionKind::Zeroed,
        };
        // Which of two sections these get depends on options that are otherwise of no account.
        let other = state.section(SectionKind::Constant);
        if matches!(kind, SectionKind::Relocated) && state.section(kind) != other {
            self.raise("a constant with addresses under `#pragma clang section`", symbol.span);
            self.doubt_symbol(id);
        } else if let Some(section) = state.section(kind) {
            self.symbol(id).extras_mut().symbol.section.get_or_insert_with(|| section.to_string());
        }
        if matches!(kind, SectionKind::Code) && state.forbids_contraction {
            self.symbol(id).extras_mut().tuning.push("-ffp-contract=off".into());
        }
        if matches!(kind, SectionKind::Code) && state.float_environment {
            self.symbol(id).extras_mut().float_environment = true;
        }
    }

    pub(super) fn finish_symbols(&mut self) -> Parsed<()> {
        let is_break = |c: char| !(c.is_alphanumeric() || c == '_');
        let (assembly, pending) = (std::mem::take(&mut self.assembly), std::mem::take(&mut self.pending));
        let in_assembly: FxHashSet<&str> = assembly.iter().flat_map(|text| text.split(is_break)).collect();
        let pragmas = &self.lexed.pragmas;
        let doubted: FxHashMap<&str, &Doubt> =
            pragmas.doubted.iter().chain(&pending.rebound).map(|(name, doubt)| (name.as_str(), doubt)).collect();
        for id in (0..self.tree.symbols.len() as u32).map(SymbolId) {
            let symbol = self.symbol(id);
            let (name, is_external) = (symbol.name.clone(), symbol.visibility == Visibility::External);
            if symbol.visibility == Visibility::String {
                continue;
            }
            symbol.exposed |= in_assembly.contains(&*name);
            symbol.weak |= is_external && pragmas.weak.iter().any(|weak| **weak == *name);
            if !symbol.is_used() {
                symbol.extras = None;
                continue;
            }
            for (_, version) in pending.versions.iter().filter(|(own, _)| **own == *name) {
                symbol.extras_mut().symbol.versions.push(version.clone());
            }
            if let Some(doubt) = doubted.get(&*name).copied().or(self.doubt_of(self.tree[id].ty)).cloned() {
                self.refuse_symbol(id, &doubt);
            }
            let is_defined = !matches!(self.tree[id].definition, Definition::None);
            let usual = Some(self.tree.dialect.visibility).filter(|&it| is_defined && it != SymbolVisibility::Default);
            if let Some(visibility) = pending.visibilities.get(&id).copied().or(usual).filter(|_| is_external) {
                self.symbol(id).extras_mut().symbol.visibility = visibility;
            }
            if is_defined {
                self.finish_definition(id, pending.inlining.get(&id))?;
            } else if let [_, version, ..] = &self.tree[id].extras().symbol.versions[..] {
                let reason = format!("a second version, `{version}`");
                self.symbol(id).unsupported.get_or_insert(reason.into());
            }
        }
        Ok(())
    }

    fn finish_definition(&mut self, id: SymbolId, inlining: Option<&Inlining>) -> Parsed<()> {
        if let Some(doubt) = self.doubts.everything.clone() {
            self.refuse_symbol(id, &doubt);
        }
        let (dialect, types) = (&mut self.tree.dialect, &mut self.tree.types);
        let symbol = &mut self.tree.symbols[id.0 as usize];
        if let Some(option) = &dialect.refused {
            symbol.unsupported.get_or_insert_with(|| format!("the option `{option}`").into());
        }
        // Start-up code and linker scripts find variables by their section.
        symbol.exposed |= symbol.extras().symbol.section.is_some() && types.prototype(symbol.ty).is_none();
        match &mut symbol.definition {
            Definition::Tentative => {
                if let Some((element, Length::Unknown)) = types.array(symbol.ty) {
                    symbol.ty = types.intern(Kind::Array(element, Length::Known(1)));
                }
                if types.size(symbol.ty).is_none() {
                    return fail(symbol.span, format!("the size of `{}` is not known", symbol.name));
                }
            }
            Definition::Body(body) => {
                symbol.inline_only = symbol.visibility == Visibility::External
                    && inlining.is_some_and(|said| {
                        !if said.gnu || dialect.gnu_inline { said.gnu_symbol } else { said.standard_symbol }
                    });
                let Some(extras) = symbol.extras.as_deref().filter(|it| it.float_environment || !it.tuning.is_empty())
                else {
                    return Ok(());
                };
                match dialect.tuned(&extras.tuning, &types.model) {
                    Ok(mut own) => {
                        own.floats = if extras.float_environment { Floats::Environment } else { own.floats };
                        // What one function stores through the wrong type, another may load.
                        dialect.strict_aliasing &= own.strict_aliasing;
                        body.dialect = Some(Box::new(own));
                    }
                    Err(option) => {
                        symbol.unsupported.get_or_insert(format!("the option `{option}` for one function").into());
                    }
                }
            }
            Definition::None | Definition::Data(_) | Definition::Alias(_) => {}
        }
        Ok(())
    }
}

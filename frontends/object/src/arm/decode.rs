//! From bytes to the form that they encode, under its condition.

use iotsv_iots::Term;

use super::cpu::Cpu;
use super::form::{Fields, Form, Lifted, Refusal, known};
use super::{a32, neon, system, thumb1, thumb2, vfp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Set {
    A32,
    Thumb1,
    Thumb2,
}

/// An instruction's bits. In Thumb-2, the first halfword is the higher.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    pub set: Set,
    pub bits: u32,
}

impl Encoding {
    pub fn fetch(bytes: &[u8], thumb: bool) -> Option<Encoding> {
        let half = |at: usize| Some(u32::from(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?)));
        Some(match half(0)? {
            low if !thumb => Encoding { set: Set::A32, bits: half(2)? << 16 | low },
            first if first >= 0xe800 => Encoding { set: Set::Thumb2, bits: first << 16 | half(2)? },
            bits => Encoding { set: Set::Thumb1, bits },
        })
    }

    pub fn length(self) -> u64 {
        if self.set == Set::Thumb1 { 2 } else { 4 }
    }

    /// Whether it is a 16-bit instruction that neither branches nor starts an IT block.
    pub fn is_straight_thumb1(self) -> bool {
        let writes_pc = self.bits & 0xfc87 == 0x4487 || self.bits >> 8 == 0x47;
        let moves_stack = matches!(self.bits >> 8, 0xb4 | 0xbc);
        self.set == Set::Thumb1 && (self.bits < 0xb000 && !writes_pc || moves_stack)
    }

    /// The first form that matches. Thumb-2 shares the A32 forms of VFP and NEON, with another top byte.
    pub fn decode(self) -> Option<Fields> {
        let (top, rest) = (self.bits >> 24, self.bits & 0xff_ffff);
        let coprocessor = matches!(top & 15, 12..=14);
        let (forms, bits): (&[Form], u32) = match (self.set, top) {
            (Set::Thumb1, _) => (thumb1::FORMS, self.bits),
            (Set::A32, 0xf2 | 0xf3) => (neon::FORMS, self.bits),
            (Set::A32, 0xf4) if self.bits >> 20 & 1 == 0 => (neon::FORMS, self.bits),
            (Set::Thumb2, 0xef | 0xff) => (neon::FORMS, (0xf2 | top >> 4 & 1) << 24 | rest),
            (Set::Thumb2, 0xf9) if self.bits >> 20 & 1 == 0 => (neon::FORMS, 0xf4 << 24 | rest),
            (Set::A32 | Set::Thumb2, _) if coprocessor => (vfp::FORMS, self.bits),
            (Set::A32, _) => (a32::FORMS, self.bits),
            (Set::Thumb2, _) => (thumb2::FORMS, self.bits),
        };
        forms.iter().find(|form| form.matches(bits)).map(|form| Fields { form, bits })
    }
}

/// States the meaning of one instruction.
pub(super) fn execute(cpu: Cpu, encoding: Encoding) -> Lifted {
    known(cpu.can_execute())?;
    let fields = system::decode(encoding).or_else(|| encoding.decode()).ok_or(Refusal::Unknown)?;
    cpu.require(fields.form.needs)?;
    fields.check_registers(cpu.thumb())?;
    let condition = match cpu.it_state {
        0 if fields.has('c') => cpu.condition(fields.get('c')),
        0 => Term::TRUE,
        state => {
            cpu.set_next_state(if state & 7 == 0 { 0 } else { state & 0xe0 | state << 1 & 0x1f });
            cpu.condition(state >> 4)
        }
    };
    cpu.only_if(condition);
    (fields.form.meaning)(&cpu, fields)?;
    cpu.retire(condition != Term::TRUE)
}

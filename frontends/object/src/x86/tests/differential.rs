//! Every form in the decoder's tables that the lifter accepts, against the host processor.

use fastrand::Rng;
use iced_x86::{Code as Form, Encoder, Instruction, Mnemonic, OpCodeOperandKind as Operand, OpKind, Register};
use iotsv_iots::{Exit, JumpTargets, Place};

use super::super::{AX, BP, CX, DI, DX, SI, SP, X86};
use crate::differential::{self, Case, Oracle, START, Subject, data_address, float_operand, operand};
use crate::lift::Program;
use crate::lift::isa::InstructionSet;

struct Mode {
    isa: X86,
    forms: Vec<Form>,
    /// Whether the lifter under test confuses two flags, to show that this is noticed.
    faulty: bool,
}

/// Barriers that fault in user mode. They change no state.
fn is_privileged(form: Form) -> bool {
    matches!(form.mnemonic(), Mnemonic::Cli | Mnemonic::Sti | Mnemonic::Hlt)
}

impl Mode {
    fn new(bits: u32) -> Mode {
        let mut mode = Mode { isa: X86::new(bits), forms: Vec::new(), faulty: false };
        let mut program = Program::of_code(Box::new(X86::new(bits)), START, &[]);
        let mut rng = Rng::with_seed(0);
        let mut case = Case::random(&mode.isa, &mut rng);
        let mut is_lifted = |form: &Form| {
            let exists = form.op_code().is_instruction() && form.op_code().is_available_in_mode(bits);
            exists
                && (0..24).any(|_| {
                    let Some(bytes) = mode.encode(*form, &mut case, &mut rng) else { return false };
                    program.replace_code(START, &bytes);
                    let system = program.lift(START, &JumpTargets::new());
                    let first = &system.locations[1];
                    assert_eq!(first.place, Place::Code(START));
                    !(matches!(first.exit, Exit::Unsupported(_)) && first.effects.is_empty())
                })
        };
        let forms = Form::values().filter(|&form| !is_privileged(form)).filter(&mut is_lifted).collect();
        mode.forms = forms;
        mode
    }

    fn general(&self, number: usize) -> iotsv_iots::Var {
        self.isa.registers.general[number]
    }

    /// A random encoding of the form, with the registers that it uses as addresses pointing at data.
    fn encode(&self, form: Form, case: &mut Case, rng: &mut Rng) -> Option<Vec<u8>> {
        let mut instruction = Instruction::default();
        instruction.set_code(form);
        let mut address = None;
        for (position, &kind) in (0..).zip(form.op_code().op_kinds()) {
            let (class, may_be_memory) = self.register_class(kind);
            if may_be_memory && (class.is_none() || rng.bool()) {
                instruction.set_op_kind(position, OpKind::Memory);
                address = Some(self.address_memory(&mut instruction, kind == Operand::mem_offs, case, rng));
            } else if let Some((first, count)) = class {
                // Low numbers are likelier, so that operands are often the same register.
                let few = rng.bool();
                instruction.set_op_register(position, first + rng.u32(..if few { count.min(2) } else { count }));
            } else {
                self.other_operand(&mut instruction, position, kind, rng)?;
            }
        }
        self.steer(&mut instruction, address, case, rng);
        let mut encoder = Encoder::new(self.isa.bits);
        encoder.encode(&instruction, START).ok()?;
        Some(encoder.take_buffer())
            .filter(|bytes| self.isa.decode(bytes, START).is_some_and(|decoded| decoded.code() == form))
    }

    /// The registers that an operand may be, and whether it may be memory.
    fn register_class(&self, kind: Operand) -> (Option<(Register, u32)>, bool) {
        let count = self.isa.registers.general.len() as u32;
        let name = format!("{kind:?}");
        let class = match name.split('_').next().unwrap() {
            "r8" => Some((Register::AL, if count == 16 { 20 } else { 8 })),
            "r16" => Some((Register::AX, count)),
            "r32" => Some((Register::EAX, count)),
            "r64" => Some((Register::RAX, count)),
            "xmm" => Some((Register::XMM0, count)),
            "ymm" => Some((Register::YMM0, count)),
            "sti" => Some((Register::ST0, 8)),
            "st0" => Some((Register::ST0, 1)),
            "al" => Some((Register::AL, 1)),
            "cl" => Some((Register::CL, 1)),
            "ax" => Some((Register::AX, 1)),
            "eax" => Some((Register::EAX, 1)),
            "rax" => Some((Register::RAX, 1)),
            _ => None,
        };
        (class, matches!(kind, Operand::mem | Operand::mem_offs) || class.is_some() && name.contains("or_mem"))
    }

    fn other_operand(&self, instruction: &mut Instruction, position: u32, kind: Operand, rng: &mut Rng) -> Option<()> {
        let wide = self.isa.bits == 64;
        let (kind, width) = match kind {
            Operand::imm8_const_1 => (OpKind::Immediate8, 0),
            Operand::imm8 => (OpKind::Immediate8, [3, 5, 8][rng.usize(..3)]),
            Operand::imm8sex16 => (OpKind::Immediate8to16, 8),
            Operand::imm8sex32 => (OpKind::Immediate8to32, 8),
            Operand::imm8sex64 => (OpKind::Immediate8to64, 8),
            Operand::imm16 => (OpKind::Immediate16, 16),
            Operand::imm32 => (OpKind::Immediate32, 32),
            Operand::imm32sex64 => (OpKind::Immediate32to64, 32),
            Operand::imm64 => (OpKind::Immediate64, 64),
            Operand::seg_rSI => (if wide { OpKind::MemorySegRSI } else { OpKind::MemorySegESI }, 0),
            Operand::es_rDI => (if wide { OpKind::MemoryESRDI } else { OpKind::MemoryESEDI }, 0),
            Operand::br32_1 | Operand::br32_4 => (OpKind::NearBranch32, 0),
            Operand::br64_1 | Operand::br64_4 => (OpKind::NearBranch64, 0),
            _ => return None,
        };
        instruction.set_op_kind(position, kind);
        match kind {
            OpKind::NearBranch32 | OpKind::NearBranch64 => {
                let reach = if rng.bool() { 120 } else { 1 << 27 };
                instruction.set_near_branch64(START.wrapping_add_signed(rng.i64(-reach..reach)));
            }
            _ => {
                _ = instruction.try_set_immediate_u64(position, if width == 0 { 1 } else { operand(width, rng) as u64 })
            }
        }
        Some(())
    }

    /// Chooses a way of addressing, and register values that lead to the address it returns.
    fn address_memory(&self, instruction: &mut Instruction, absolute: bool, case: &mut Case, rng: &mut Rng) -> u64 {
        let (address, bits) = (data_address(rng), self.isa.bits);
        let narrow = bits == 32 || rng.u8(..8) == 0;
        let register = |number: usize| if narrow { Register::EAX } else { Register::RAX } + number as u32;
        instruction.set_memory_displ_size(if narrow { 4 } else { 8 });
        if absolute || rng.u8(..8) == 0 {
            instruction.set_memory_base(if bits == 64 && !narrow && !absolute {
                Register::RIP
            } else {
                Register::None
            });
            instruction.set_memory_displacement64(address);
            return address;
        }
        let count = self.isa.registers.general.len();
        let (base, index) = (rng.usize(..count), rng.usize(..count));
        let displacement = [0, rng.i64(-128..128), i64::from(rng.i32(..))][rng.usize(..3)];
        let mut rest = address.wrapping_sub(displacement as u64);
        if index != base && index != SP && rng.bool() {
            let scale = 1 << rng.u32(..4);
            instruction.set_memory_index(register(index));
            instruction.set_memory_index_scale(scale);
            rest = rest.wrapping_sub((case.get(self.general(index)) as u64).wrapping_mul(scale.into()));
        }
        instruction.set_memory_base(register(base));
        instruction.set_memory_displ_size(u32::from(displacement != 0));
        instruction.set_memory_displacement64(if narrow { (displacement as u32).into() } else { displacement as u64 });
        case.set(self.general(base), rest & u64::MAX >> (64 - bits));
        address
    }

    /// Gives implicit operands values with which the instruction gets to do its work.
    fn steer(&self, instruction: &mut Instruction, address: Option<u64>, case: &mut Case, rng: &mut Rng) {
        let (registers, word) = (&self.isa.registers, self.isa.bits as usize / 8);
        case.set(registers.depth, rng.u8(5..=8));
        let register_operand = |position| Some(instruction.op_register(position)).filter(|register| register.is_gpr());
        let operand_var =
            |position| register_operand(position).map(|register| self.general(register.full_register().number()));
        match instruction.mnemonic() {
            Mnemonic::Push | Mnemonic::Pop | Mnemonic::Call | Mnemonic::Ret | Mnemonic::Jmp | Mnemonic::Leave => {
                let (top, target) = (data_address(rng), START + rng.u64(16..1 << 20));
                [SP, BP]
                    .iter()
                    .filter(|&&number| instruction.memory_base().number() != number)
                    .for_each(|&number| case.set(self.general(number), top));
                case.poke(address.unwrap_or(top), &target.to_le_bytes()[..word]);
                operand_var(0)
                    .filter(|_| !instruction.is_stack_instruction() || instruction.is_call_near_indirect())
                    .inspect(|&var| case.set(var, target));
            }
            Mnemonic::Div | Mnemonic::Idiv if rng.bool() => {
                let high = [0, u64::MAX >> (64 - self.isa.bits), rng.u64(..4)][rng.usize(..3)];
                case.set(self.general(DX), high);
            }
            Mnemonic::Bt | Mnemonic::Bts | Mnemonic::Btr | Mnemonic::Btc if address.is_some() => {
                operand_var(1)
                    .inspect(|&var| case.set(var, rng.i64(-4000..4000) as u64 & u64::MAX >> (64 - self.isa.bits)));
            }
            Mnemonic::Jecxz | Mnemonic::Jrcxz if rng.bool() => case.set(self.general(CX), 0u8),
            Mnemonic::Fist | Mnemonic::Fistp | Mnemonic::Fisttp | Mnemonic::Frndint | Mnemonic::Fnstcw => {
                case.set(registers.control_word, case.get(registers.control_word) | rng.u128(..4) << 10);
            }
            Mnemonic::Fldcw => _ = address.inspect(|&at| case.poke(at, &(rng.u16(..) | 0x3f).to_le_bytes())),
            Mnemonic::Fld if instruction.code() == Form::Fld_m80fp => {
                address.inspect(|&at| case.poke(at, &float_operand(80, rng).to_le_bytes()));
            }
            _ if instruction.is_string_instruction() => {
                instruction.set_has_rep_prefix(rng.u8(..4) > 0);
                [SI, DI].iter().for_each(|&number| case.set(self.general(number), data_address(rng)));
                case.set(self.general(CX), rng.u8(..40));
                case.set(self.general(AX), u64::from_le_bytes([rng.u8(..); 8]) >> (64 - self.isa.bits));
            }
            _ => {}
        }
    }
}

impl Subject for Mode {
    fn name(&self) -> &str {
        self.isa.name()
    }

    fn isa(&self) -> Box<dyn InstructionSet> {
        let mut isa = X86::new(self.isa.bits);
        if self.faulty {
            std::mem::swap(&mut isa.registers.carry, &mut isa.registers.overflow);
        }
        Box::new(isa)
    }

    fn oracle(&self) -> Oracle {
        let compiler: &[&str] = if self.isa.bits == 64 { &["gcc"] } else { &["i686-linux-gnu-gcc"] };
        Oracle { compiler, runner: &[], context: include_str!("context.c") }
    }

    /// `hlt`.
    fn filler(&self) -> &[u8] {
        &[0xf4]
    }

    fn forms(&self) -> Vec<String> {
        self.forms.iter().map(|form| format!("{form:?}")).collect()
    }

    fn draw(&self, form: usize, case: &mut Case, rng: &mut Rng) {
        case.code = self.encode(self.forms[form], case, rng).unwrap_or_default();
    }

    /// A flipped bit may leave a shorter instruction with others after it.
    fn form_of(&self, case: &Case) -> Option<String> {
        let (mut forms, mut offset) = (Vec::new(), 0);
        while let Some(instruction) = self.isa.decode(&case.code[offset..], START) {
            forms.push(instruction.code());
            offset += instruction.len();
        }
        (!forms.iter().any(|&form| is_privileged(form))).then(|| format!("{:?}", forms[0]))
    }
}

#[test]
fn x86_64_forms_match_their_record() {
    differential::recorded(&Mode::new(64));
}

#[test]
fn i386_forms_match_their_record() {
    differential::recorded(&Mode::new(32));
}

#[test]
#[should_panic(expected = "Cmp_rm32_r32")]
fn a_wrong_flag_departs_from_the_record() {
    differential::recorded(&Mode { faulty: true, ..Mode::new(32) });
}

#[test]
#[ignore = "needs gcc and an x86-64 Linux host with AVX2, FMA and BMI2"]
fn x86_64_forms_match_the_processor() {
    differential::live(&Mode::new(64));
}

#[test]
#[ignore = "needs i686-linux-gnu-gcc and an x86-64 Linux host with AVX2, FMA and BMI2"]
fn i386_forms_match_the_processor() {
    differential::live(&Mode::new(32));
}

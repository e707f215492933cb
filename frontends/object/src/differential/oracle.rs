//! Builds and drives `oracle.c`, which runs cases on a real or emulated processor.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use super::{CODE, Case, LONGEST_CODE, PAGE, RESERVED, START};

/// How to build and run the oracle for one instruction set.
pub struct Oracle {
    /// A C compiler for Linux on that processor, with its options.
    pub compiler: &'static [&'static str],
    /// The emulator with its options; empty to run on the host.
    pub runner: &'static [&'static str],
    /// C text that defines `enter` and `leave`, as `oracle.c` declares them.
    pub context: &'static str,
}

/// The state in which a case stopped at a fault: on the filler, if all went well.
pub struct Observed {
    pub signal: u64,
    pub next: u64,
    pub registers: Vec<u128>,
    pub memory: Vec<u8>,
}

pub struct Running {
    child: Child,
    _folder: tempfile::TempDir,
}

impl Oracle {
    pub(super) fn start(&self, filler: &[u8]) -> Running {
        let folder = tempfile::tempdir().unwrap();
        let (source, program) = (folder.path().join("oracle.c"), folder.path().join("oracle"));
        std::fs::write(&source, [include_str!("oracle.c"), self.context].concat()).unwrap();
        let layout = [
            ("CODE", CODE),
            ("START", START),
            ("PAGE", PAGE),
            ("RESERVED_START", RESERVED.start),
            ("RESERVED_END", RESERVED.end),
            ("LONGEST_CODE", LONGEST_CODE as u64),
        ];
        let built = Command::new(self.compiler[0])
            .args(&self.compiler[1..])
            .args(layout.map(|(name, value)| format!("-D{name}={value}ul")))
            .args(["-O1", "-static", "-o"])
            .args([&program, &source])
            .status();
        assert!(
            built.is_ok_and(|status| status.success()),
            "{} must be installed and build the oracle",
            self.compiler[0]
        );
        let line: Vec<&std::ffi::OsStr> = self.runner.iter().map(AsRef::as_ref).chain([program.as_os_str()]).collect();
        let spawned = Command::new(line[0]).args(&line[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {}: {error}", line[0].display()));
        let page: Vec<u8> = filler.iter().copied().cycle().take(PAGE as usize).collect();
        child.stdin.as_mut().unwrap().write_all(&page).unwrap();
        Running { child, _folder: folder }
    }
}

impl Running {
    pub(super) fn run(&mut self, case: &Case) -> Observed {
        let mut code = case.code.clone();
        code.resize(LONGEST_CODE, 0);
        let head = [case.entry, case.code.len() as u64, case.registers.len() as u64].map(u64::to_le_bytes).concat();
        let registers: Vec<u8> = case.registers.iter().flat_map(|value| value.to_le_bytes()).collect();
        let mut answer = vec![0; 16 + registers.len() + PAGE as usize];
        let sent = self.child.stdin.as_mut().unwrap().write_all(&[head, code, registers, case.memory.clone()].concat());
        let answered = sent.and_then(|()| self.child.stdout.as_mut().unwrap().read_exact(&mut answer));
        answered.unwrap_or_else(|error| panic!("the oracle died on {:02x?}: {error}", case.code));
        let memory = answer.split_off(answer.len() - PAGE as usize);
        let mut words = answer.chunks(16).map(|word| u128::from_le_bytes(word.try_into().unwrap()));
        let stop = words.next().unwrap();
        Observed { signal: stop as u64, next: (stop >> 64) as u64, registers: words.collect(), memory }
    }
}

impl Drop for Running {
    /// The oracle exits at the end of its input, which waiting closes.
    fn drop(&mut self) {
        self.child.wait().ok();
    }
}

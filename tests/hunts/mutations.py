"""Changes to the bytes of a binary, as a faulty assembler, linker or flash might make them."""

from random import Random
from typing import NamedTuple

from .targets import A32, AARCH64, THUMB, Binary, InstructionSet

# The lowest bit and the width of the places where most instructions, read as little-endian numbers, keep each thing.
Fields = dict[str, list[tuple[int, int]]]
A32_FIELDS: Fields = {
    "register": [(0, 4), (12, 4), (16, 4)],
    "immediate": [(0, 8), (7, 5)],
    "condition": [(28, 4), (20, 1)],
    "width": [(22, 1), (5, 2)],
}
NARROW_THUMB_FIELDS: Fields = {
    "register": [(0, 3), (3, 3), (6, 3), (8, 3)],
    "immediate": [(0, 8), (6, 5)],
    "condition": [(8, 4), (4, 4)],
    "width": [(11, 2), (9, 2)],
}
WIDE_THUMB_FIELDS: Fields = {
    "register": [(0, 4), (16, 4), (24, 4), (28, 4)],
    "immediate": [(16, 8)],
    "condition": [(6, 4), (4, 1)],
    "width": [(5, 2), (8, 1)],
}
AARCH64_FIELDS: Fields = {
    "register": [(0, 5), (5, 5), (16, 5)],
    "immediate": [(10, 6), (16, 6), (5, 8)],
    "condition": [(0, 4), (12, 4)],
    "width": [(30, 2), (22, 2)],
}
X86_PREFIXES = bytes([0x0F, 0x66, 0xF2, 0xF3, *range(0x40, 0x50)])
NOPS = {A32: bytes.fromhex("00f020e3"), THUMB: bytes.fromhex("c046"), AARCH64: bytes.fromhex("1f2003d5")}
DATA_SECTIONS = (".data", ".rodata", ".got", ".rel")


class Patch(NamedTuple):
    what: str
    offset: int
    new: bytes


def fields_of(instructions: InstructionSet, code: bytes) -> Fields:
    if instructions == THUMB:
        return NARROW_THUMB_FIELDS if len(code) == 2 else WIDE_THUMB_FIELDS
    if instructions in (A32, AARCH64):
        return A32_FIELDS if instructions == A32 else AARCH64_FIELDS
    last = 8 * (len(code) - 1)
    opcode = min(8 * (len(code) - len(code.lstrip(X86_PREFIXES))), last)
    operands = min(opcode + 8, last)
    return {
        "register": [(operands, 3), (operands + 3, 3)],
        "immediate": [(last, 8), (min(operands + 8, last), 8)],
        "condition": [(opcode, 4)],
        "width": [(opcode, 1), (3, 1)],
    }


def with_field_changed(random: Random, code: bytes, low: int, width: int) -> bytes:
    number = int.from_bytes(code, "little") ^ random.randrange(1, 1 << width) << low
    return (number % (1 << 8 * len(code))).to_bytes(len(code), "little")


def in_code(random: Random, binary: Binary, image: bytes, function: str) -> Patch:
    """A change within one function."""
    instructions = binary.target.instructions
    extents = [extent for extent in binary.instructions if extent.start in binary.symbols[function]]
    nop = NOPS.get(instructions, b"\x90")
    while True:
        at = random.randrange(len(extents))
        offset = binary.offset_of(extents[at].start)
        code = image[offset : offset + len(extents[at])]
        following = image[offset + len(code) :][: sum(map(len, extents[at + 1 : at + 2]))]
        kind = random.choice(["bit", "register", "immediate", "condition", "width", "swap", "swap", "drop", "repeat"])
        match kind:
            case "bit":
                new = with_field_changed(random, code, random.randrange(8 * len(code)), 1)
            case "swap":
                new = following + code
            case "drop":
                new = nop * (len(code) // len(nop))
            case "repeat":
                # The copy takes the place of the next instruction, if it fits there.
                new = code + code + nop * ((len(following) - len(code)) // len(nop))
                new = new if len(following) >= len(code) else code
            case _:
                new = with_field_changed(random, code, *random.choice(fields_of(instructions, code)[kind]))
        if not image.startswith(new, offset):
            return Patch(f"{kind} at {extents[at].start:#x}", offset, new)


def in_data(random: Random, binary: Binary, image: bytes) -> Patch:
    """A change to one byte of the variables, the constants, the GOT or the relocations."""
    section = random.choice([it for it in binary.sections if it.name.startswith(DATA_SECTIONS) and it.size])
    at = random.randrange(section.size)
    new = with_field_changed(random, image[section.offset + at :][:1], *random.choice([(0, 8), (at % 8, 1), (2, 2)]))
    return Patch(f"byte {at} of {section.name}", section.offset + at, new)


def patched(image: bytes, patches: list[Patch]) -> bytes:
    result = bytearray(image)
    for _, offset, new in patches:
        result[offset : offset + len(new)] = new
    return bytes(result)

"""Small random functions with pointers that meet, devices, compiler barriers and outside calls.

All arithmetic is unsigned and every index is masked, so no input makes one undefined. The functions share no static
and never call each other: a change to one leaves the verdicts on the others alone.
"""

import re
from random import Random

# The runner takes the first for a row of words, and the second for a word.
VARIABLES = ["table", "g0", "g1", "half", "byte", "level"]
PRELUDE = """\
struct record { unsigned a, b, cells[4]; unsigned short h; unsigned char c, d; unsigned e; unsigned *cursor; };
unsigned table[8] = { 3, 1, 4, 1, 5, 9, 2, 6 }, g0 = 7, g1;
unsigned short half = 300;
signed char byte = -2;
int level = -40;
static const unsigned char steps[8] = { 2, 7, 1, 8, 200, 8, 1, 90 };
static unsigned *const homes[2] = { &g1, &table[5] };
unsigned notify(unsigned, unsigned *), *find(unsigned *);
"""
DEVICES, PAGE, FIRST_BELL = 0x30000000, 4096, 8
BARRIER = '__asm__ volatile("" ::: "memory");'
PLACES = ["g0", "g1", "half", "byte", "level", "r->a", "r->b", "r->h", "r->c", "*r->cursor", "*r->cursor", "*p", "*p"]
CONSTANTS = [0, 1, 2, 3, 5, 8, 12, 15, 127, 128, 255, 4096, 65535, 0x7FFFFFFF, 0x80000000, 0xFFFFFFF0]


class Writer:
    """Writes the statements of one function."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.bells = 0

    def place(self) -> str:
        index, small = self.random.choice("abxy"), self.random.randrange(4)
        indexed = [f"p[{small}]", f"p[{index} & 3]", f"table[{index} & 7]", f"r->cells[{small}]"]
        rare = [f"((unsigned char *)p)[{small}]", f"*homes[{index} & 1]", "kept"]
        return self.random.choice(PLACES + indexed + rare)

    def value(self, depth: int = 2) -> str:
        choice = self.random.choice
        if depth == 0 or self.random.random() < 0.3:
            read = f"(unsigned){self.place()}"
            constant, looked_up = f"{choice(CONSTANTS)}u", f"(unsigned)steps[{choice('abxy')} & 7]"
            return choice([read, read, read, choice("abxy"), choice("abxy"), choice([constant, constant, looked_up])])
        first, second = self.value(depth - 1), self.value(depth - 1)
        usual = f"({first} {choice('+-^&|')} {second})"
        rare = [
            f"({first} {choice(['<<', '>>'])} ({second} & 31))",
            f"(unsigned)((int){first} >> {choice([1, 7, 31])})",
            f"({first} {choice('*/%')} {choice([3, 4, 10])}u)",
            f"({self.condition(depth - 1)} ? {first} : {second})",
            f"(unsigned)(((unsigned long long){first} + {second}) >> 1)",
            f"(unsigned)(int)((float)(short){first} * 0.75f)",
        ]
        return choice([usual, choice(rare)])

    def condition(self, depth: int = 1) -> str:
        cast, relation = self.random.choice(["", "(int)"]), self.random.choice(["<", "<=", "==", "!=", ">"])
        return f"{cast}{self.value(depth)} {relation} {cast}{self.value(0)}"

    def device(self) -> str:
        kind = self.random.choice(["unsigned", "unsigned", "unsigned short", "unsigned char"])
        return f"*(volatile {kind} *){DEVICES + PAGE * self.random.randrange(FIRST_BELL):#x}"

    def bell(self) -> str:
        """Barriers around a write to a device, by which the runner sees where they are."""
        self.bells += 1
        address = DEVICES + PAGE * (FIRST_BELL + self.bells % FIRST_BELL)
        return f"{{ {BARRIER} *(volatile unsigned *){address:#x} = 1; {BARRIER} }}"

    def statement(self, nested: bool = False) -> str:
        choice, local = self.random.choice, self.random.choice("xy")
        match self.random.randrange(16 if nested else 20):
            case 0 | 1 | 2 | 3 | 4:
                return f"{self.place()} {choice(['=', '=', '^=', '|='])} {self.value()};"
            case 5 | 6 | 7:
                return f"{local} += {self.place()};"
            case 8:
                return f"{local} = {self.value()};"
            case 9:
                return f"{self.device()} = {self.value(1)};"
            case 10:
                return f"{local} ^= {self.device()};"
            case 11 | 12:
                return self.bell()
            case 13:
                return f"{{ unsigned lent = {local}; {local} = notify({self.value(1)}, &lent); {local} += lent; }}"
            case 14:
                return f"r->cursor = {choice(['p', '&r->b', '&g0', '&table[2]'])};"
            case 15:
                read = f"row[{self.random.randrange(4)}]"
                return f"{{ unsigned row[4] = {{ a, b, x, y }}, *at = find(row); *at = a; {local} ^= {read}; }}"
            case 16 | 17:
                return f"if ({self.condition()}) {self.statement(True)} else {self.statement(True)}"
            case 18:
                step = f"{choice(['p', 'table', 'r->cells'])}[i] += {self.value(1)};"
                return f"for (unsigned i = 0; i < {choice(['3', '4', '(b & 3)'])}; i++) {step}"
            case _:
                cases = " ".join(f"case {case}: {local} = {self.value(1)}; break;" for case in range(4))
                return f"switch (a & 7) {{ {cases} }}"


def body(random: Random, longest: int) -> list[str]:
    writer = Writer(random)
    return [writer.statement() for _ in range(random.randint(2, longest))]


def program(bodies: list[list[str]]) -> str:
    """C that needs no preprocessor, with the functions f0, f1 and so on."""
    text = PRELUDE
    for number, statements in enumerate(bodies):
        lines = ["static unsigned kept = 11;", "unsigned x = a, y = b;", *statements, "return x + 3 * y;"]
        text += f"\nunsigned f{number}(unsigned a, unsigned b, unsigned *p, struct record *r)\n{{\n"
        text += "".join(f"    {line}\n" for line in lines) + "}\n"
    return text


def with_another_token(random: Random, text: str) -> str:
    """`text` with one operator or one unsigned constant changed, if it has any."""
    tokens = list(re.finditer(r"(?<= )(?:[-+^|]|<=?|[=!]=|[|^]=)(?= )|\b\d+(?=[uU]L*\b)", text))
    if not tokens:
        return text
    token = random.choice(tokens)
    others = {"+": "-", "-": "+", "^": "|", "|": "^", "<": "<=", "<=": "<", "==": "!=", "!=": "=="}
    new = (others | {"|=": "^=", "^=": "|="}).get(token[0]) or str(int(token[0]) ^ 1)
    return text[: token.start()] + new + text[token.end() :]


def changed(random: Random, statements: list[str]) -> list[str]:
    """The statements as a faulty compiler might take them: most often, with two in the wrong order."""
    result, at = list(statements), random.randrange(len(statements) - 1)
    match random.randrange(6):
        case 0:
            del result[at]
        case 1:
            result[at] = with_another_token(random, result[at])
        case _:
            result[at : at + 2] = result[at + 1], result[at]
    return result

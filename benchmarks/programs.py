"""Seeded generators of large controllers. Each gives its files by name, and can plant one small fault."""
import random
from pathlib import Path

import safety

Files = dict[str, str]
TRAM = Path(__file__).resolve().parent.parent / "fixtures/controllers/tram.c"


def interlocking(routes: int, faulty: bool) -> Files:
    """The tram controller's algorithm over a square conflict table. The fault drops one conflict."""
    rng = random.Random(routes)
    signals, sensors = routes // 2, 3 * routes
    conflict = [[0] * routes for _ in range(routes)]
    for route in range(routes):
        for rival in (route ^ 1, *((route + step) % routes for step in rng.sample(range(2, 13), 2))):
            conflict[route][rival] = conflict[rival][route] = 1
    if faulty:
        conflict[signals][signals ^ 1] = 0

    def initialiser(values: list) -> str:
        return str(values).replace("], ", "],\n").translate(str.maketrans("[]", "{}"))

    def column(name: str, value) -> str:
        return f"const int route_{name}[ROUTES] = {initialiser([value(route) for route in range(routes)])};\n"

    text = (
        "#include <stdbool.h>\n"
        f"enum {{ ROUTES = {routes}, SIGNALS = {signals}, POINTS = {signals}, SENSORS = {sensors} }};\n"
        f"const int conflict[ROUTES][ROUTES] = {initialiser(conflict)};\n"
        + column("signal", lambda route: route >> 1)
        + column("point", lambda route: route >> 1)
        + column("position", lambda route: route & 1)
        + column("entry", lambda route: 6 * (route >> 1))
        + column("exit", lambda route: (6 * (route >> 1) + rng.choice([3, 9, 15])) % sensors)
    )
    _, algorithm = TRAM.read_text().split("/* Generic algorithm */")
    return {"interlocking.c": text + algorithm}


def ladder(equations: int, faulty: bool) -> Files:
    """The relay table of the safety benchmark. The fault inverts one contact."""
    text, _ = safety.ladder(equations)
    rung = f"fresh[{equations // 2}] = ("
    return {"ladder.c": text.replace(rung, rung + "!") if faulty else text}


DATAFLOW_TYPES = """#include <stdint.h>
#include <string.h>
enum { SPANS = 100 };
typedef struct { int32_t start, speed; uint8_t known; } Span;
typedef struct { int32_t length; Span spans[SPANS]; } Profile;
"""
NODE_HEADER = """typedef struct {{ double mean; int32_t mode, speed; uint8_t alarm; Profile kept;{members} }} State{n};
void node{n}(const Profile *given, int32_t at, uint8_t fresh, State{n} *self);
"""
NODE_BODY = """void node{n}(const Profile *given, int32_t at, uint8_t fresh, State{n} *self)
{{
    static Profile work;
    static int32_t speed;
    memcpy(&work, fresh ? given : &self->kept, sizeof work);
    speed = (at >= 0) & (at < SPANS) ? work.spans[at].speed : 0;
    for (int k = 0; k < {rounds}; k++) {{
        if (work.spans[k].known & (work.spans[k].start >= {horizon})) {{
            speed = work.spans[k].speed;
            break;
        }}
    }}
    switch (self->mode) {{
    case 0: self->mode = speed >= {ceiling} ? 1 : 0; break;
    case 1: self->mode = fresh & self->alarm ? 2 : 1; break;
    case 2: work.length = speed; self->mode = self->mean < {calm}.25 ? 0 : 3; break;
    case 3: self->mode = 0; self->mean = 0.0; break;
    }}
{calls}    self->mean = 0.{decay} * self->mean + speed;
    self->alarm = fresh | (speed != self->speed);
    self->speed = speed;
    memcpy(&self->kept, &work, sizeof work);
}}
"""
NODE_CALL = """    node{n}({profile}, speed, self->mode == {mode}, &self->sub{n});
    speed = self->sub{n}.alarm ? self->sub{n}.speed : speed;
"""
DATAFLOW_ROOT = "Profile line;\nState0 state;\nvoid cycle(void) { node0(&line, line.length, 1, &state); }\n"


def dataflow(nodes: int, faulty: bool, split: bool = False) -> Files:
    """A tree of nodes with nested contexts, block copies and static temporaries. The fault moves a leaf's threshold."""
    rng = random.Random(nodes)
    whole, files = [DATAFLOW_TYPES], {"types.h": f"#pragma once\n{DATAFLOW_TYPES}"}
    for n in range(nodes - 1, -1, -1):
        below = range(3 * n + 1, min(3 * n + 4, nodes))
        header = NODE_HEADER.format(n=n, members="".join(f" State{sub} sub{sub};" for sub in below))
        profiles = ["given", "&work", "&self->kept"]
        calls = [NODE_CALL.format(n=sub, profile=rng.choice(profiles), mode=rng.randrange(4)) for sub in below]
        body = NODE_BODY.format(
            n=n,
            calls="".join(calls),
            rounds=rng.choice([3, 5, 8, 33, 100]),
            horizon=rng.randrange(1, 10_000),
            ceiling=rng.randrange(1, 160) + (faulty and n == nodes - 1),
            calm=rng.randrange(400),
            decay=rng.randrange(51, 100),
        )
        whole += [header, body]
        includes = "".join(f'#include "node{sub}.h"\n' for sub in below)
        files[f"node{n}.h"] = f'#include "types.h"\n{includes}{header}'
        files[f"node{n}.c"] = f'#include "node{n}.h"\n{body}'
    if split:
        return files | {"cycle.c": f'#include "node0.h"\n{DATAFLOW_ROOT}'}
    return {"dataflow.c": "".join(whole) + DATAFLOW_ROOT}


def limits(channels: int, faulty: bool) -> Files:
    """A cascade of floating-point limits and gains that a compiler folds in each arm. The fault moves one limit."""
    rng = random.Random(channels)
    text = (
        f"float demand[{channels}], held[{channels}], error;\n"
        "static float limit(float x, float low, float high) { return x > high ? high : x < low ? low : x; }\n"
        "void cascade(void)\n{\n    float x = error;\n"
    )
    for n in range(channels):
        bound = rng.randrange(2, 90) + (faulty and n == channels // 2)
        text += f"    x = limit(x - demand[{n}], -{bound}.0f, {bound}.0f) * limit(held[{n}], 0.0f, 1.0f);\n"
        text += f"    held[{n}] += x * 0.{rng.randrange(1, 99)}f;\n"
    return {"limits.c": text + "}\n"}


def port_tests(tests: int, faulty: bool) -> Files:
    """A row of tests, each of which may write to a device. The fault changes one written value."""
    rng = random.Random(tests)
    rows = "".join(
        f"    if (wanted[{n}] > {rng.randrange(200)}) port = {n + (faulty and n == tests // 2)};\n" for n in range(tests)
    )
    return {"port.c": f"volatile unsigned port;\nunsigned char wanted[{tests}];\nvoid refresh(void)\n{{\n{rows}}}\n"}

"""A seeded flowchart of any size, and a node in the style of a code generator that follows it."""
import random

HEAD = """#include <stdbool.h>
typedef enum {{ {modes} }} Mode;
typedef struct {{ bool powered, cancel, button; int code, speed, level; }} Inputs;
typedef struct {{ bool lamp, send, first, was_pressed; int limit; Mode mode; }} Context;

void reset(Context *out) {{ out->first = true; }}

void step(const Inputs *in, Context *out)
{{
    Mode mode = out->first ? M0 : out->mode;
    bool pressed = !out->first && in->button && !out->was_pressed;
    out->send = false;
    if (!in->powered) mode = M0;
    else switch (mode) {{
"""
TAIL = """    }}
    out->lamp = false;
    out->limit = 0;
    switch (mode) {{
{outputs}    }}
    out->first = false;
    out->was_pressed = in->button;
    out->mode = mode;
}}
"""


def chart(states: int, faulty: bool) -> tuple[str, str]:
    """The chart and the C. Each state is one cycle further from the start, and most are entered by one value of an
    int. The fault is a wrong arrow out of the last."""
    rng = random.Random(states)
    lines = ["flowchart TD", "%% iotsv otherwise: out->lamp = false; out->send = false; out->limit = 0"]
    lines += ["%% iotsv while: in->powered", 'S0["Start"]']
    source = HEAD.format(modes=", ".join(f"M{state}" for state in rng.sample(range(states), states)))
    outputs = ""
    for state in range(states):
        onward, back, aside = (state + 1) % states, rng.randrange(state + 1), rng.randrange(state + 1)
        if state % 3:
            assignments = [f"out->limit = {rng.randrange(4) * 40}", f"out->lamp = {rng.randrange(2)}"]
            lines.append(f'S{state}["State {state}<br>{"<br>".join(assignments)}"]')
            outputs += f"    case M{state}: {'; '.join(assignments)}; break;\n"
        code, speed = rng.randrange(1 << 30), rng.randrange(1, 300)
        guard, test = rng.choices(
            [
                (f"in->code == {code}", f"in->code == {code}"),
                (f"in->code == {code} && in->speed <= {speed}", f"in->speed < {speed + 1} && in->code == {code}"),
                ("in->button && !pre(in->button)", "pressed"),
            ],
            [6, 3, 1 if state else 0],
        )[0]
        lines.append(f'S{state} -->|"in->cancel"| S{back}')
        if state % 4 == 1:
            lines.append(f'S{state} -->|"!in->cancel && {guard}"| D{state}{{"in->level"}}')
            lines.append(f'D{state} -->|"1, 2"| A{state}("Report<br>out->send = true") --> S{onward}')
            lines.append(f"D{state} -->|else| S{aside}")
            move = f"out->send = in->level == 1 || in->level == 2; mode = out->send ? M{onward} : M{aside};"
        else:
            lines.append(f'S{state} -->|"!in->cancel && {guard}"| S{onward}')
            move = f"mode = M{state if faulty and state == states - 1 else onward};"
        source += f"    case M{state}: if (in->cancel) mode = M{back}; else if ({test}) {{ {move} }} break;\n"
    return "\n".join(lines) + "\n", source + TAIL.format(outputs=outputs)

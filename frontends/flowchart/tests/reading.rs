//! Charts as people write them.

use iotsv_flowchart::{Chart, Finding, find};

fn read(text: &str) -> Result<Chart, Finding> {
    Chart::read(&find(text, "step")?.0, "step", &|_| false)
}

/// All that a chart means, without its places.
fn meaning(text: &str) -> String {
    let code = read(text).unwrap_or_else(|finding| panic!("{finding:?} in {text}")).statements();
    code.lines().filter(|line| !line.starts_with("#line")).flat_map(str::split_whitespace).collect()
}

const PLAIN: &str = r#"flowchart TD
%% iotsv otherwise: x = 0
A["Idle"] -->|"a < 1 || p->b"| D{"k"}
D -->|"yes"| P("Act<br>x = 1<br>y = 2")
D -->|"no"| E(("End"))
P --> A
"#;

#[test]
fn every_spelling_has_the_same_meaning() {
    let expected = meaning(PLAIN);
    for (old, new) in [
        ("flowchart TD", "graph LR;"),
        ("flowchart TD", "---\ntitle: A --> B\n---\n%%{init: {\n'theme': 'dark'}}%%\n%% iotsv reads this\nflowchart"),
        (r#"-->|"a < 1 || p->b"|"#, "-- a < 1 || p->b -->"),
        (r#"-->|"a < 1 || p->b"|"#, r#"== "a #lt; 1 <br/> #124;&#124; p-&gt;b" ===>"#),
        (r#"-->|"a < 1 || p->b"|"#, "-. a < 1 || p->b .->"),
        (r#" -->|"a < 1 || p->b"| "#, "\n  e1@-.-> |a < 1 || p->b|"),
        (r#"D{"k"}"#, "D{k?}:::hot"),
        (r#"D{"k"}"#, r#"D@{ shape: diamond, label: "k" }"#),
        ("D{\"k\"}\nD -->|\"yes\"|", "D{k}--Yes-->"),
        ("\"Act<br>x = 1<br>y = 2\"", "<b>Act</b><BR />x = 1; y = 2;"),
        ("\"Act<br>x = 1<br>y = 2\"", "\"`Act\nx = 1, y = 2`\""),
        ("Act<br>", "Act\\n"),
        ("(\"End\")", "((Über))"),
        ("P --> A", "subgraph one [\"a; --> b\"]\ndirection LR\nP-->A %% back\nend\nE ~~~ A"),
        (
            "P --> A",
            "classDef hot fill:#f96,stroke:#333; P --> A; class A,P hot\nstyle A fill:#fff\nlinkStyle 0 color:red",
        ),
        ("P --> A", "accTitle: a --> b\naccDescr {\nc --> d\n}\nclick A \"a;b\"\nP --> A[Idle]"),
    ] {
        assert!(PLAIN.contains(old), "{old}");
        assert_eq!(meaning(&PLAIN.replace(old, new)), expected, "{new}");
    }
    assert_ne!(meaning(&PLAIN.replace("y = 2", "y = 3")), expected);
    assert_eq!(meaning("graph\nA[a<br>x++] & B --> C"), meaning("graph\nA[a<br>x = x + (1)]; B\nA --> C; B --> C"));
}

#[test]
fn a_page_gives_its_one_chart_in_its_own_lines_and_columns() {
    let quoted: String = PLAIN.lines().map(|line| format!(">   {line}\n")).collect();
    let others = "```mermaid\nsequenceDiagram\n```\n<!--\n```mermaid\ngraph\n%% iotsv while: 1\n```\n-->\n";
    let page = format!("{others}\n> - item\n>   ~~~ Mermaid\n{quoted}>   ~~~\n\n```mermaid\ngraph\nA --> B\n```\n");
    assert_eq!(meaning(&page), meaning(PLAIN));
    assert_eq!(read(&page).unwrap().nodes[0].at.to_string(), "15:5");
    assert!(find(&page, "step").unwrap().1[0].message.contains("not checked"));
    let named = |name| format!("```mermaid\n{PLAIN}%% iotsv function: {name}\n```\n");
    assert_eq!(find(&(named("other") + &named("step")), "step").unwrap().0.line, 11);
    assert!(find(&named("other"), "step").is_err() && find(&named("step").repeat(2), "step").is_err());
}

#[test]
fn what_has_no_meaning_is_refused_at_its_place() {
    for (line, column, message) in [
        ("A --- E", 3, "one arrowhead"),
        ("A <--> E", 3, "one arrowhead"),
        ("A --> S([Start])", 8, "this shape has no meaning"),
        ("A --> S[open", 8, "no `]` closes"),
        ("A -- a E", 3, "no `-->` ends"),
        ("A(Idle)", 1, "another shape or label at line 3"),
        ("E --> A", 3, "the end"),
        ("P --> E", 3, "hold at once"),
        ("D -->|No| A", 3, "hold at once"),
        ("D --> A", 3, "must say"),
        ("D -->|\"1 || 2\"| A", 8, "lists values"),
        ("Q(q) -->|a| A", 6, "is an action"),
        ("A --> Q(q)", 7, "no arrow leaves"),
        ("A --> Q{q} -->|yes| A", 7, "no arrow for `no`"),
        ("Q(q) --> R(r) --> Q", 15, "the loop Q -> R -> Q"),
        ("A -->|a = 1| E", 9, "comparison is `==`"),
        ("A -->|a, b| E", 8, "this comma"),
        ("A -->|\"a) || (1\"| E", 9, "closes nothing"),
        ("A -->|a /* b */| E", 9, "no part of an expression"),
        ("A -->|a #10;#35;if| E", 13, "no part of an expression"),
        ("A -->|a ≤ 1| E", 9, "no part of an expression"),
        ("A -->|__iotsv_held| E", 7, "no part of an expression"),
        ("B[b<br>more words]", 8, "expected an assignment"),
        ("B[b<br>x + y = 1]", 8, "is no output"),
        ("class --> A", 1, "word of Mermaid"),
        ("subgraph g; end; A --> g", 20, "subgraph"),
        ("%% iotsv otherwse: x = 1", 1, "no directive"),
        ("%% iotsv while a", 1, "a colon"),
    ] {
        let finding = read(&format!("{PLAIN}{line}\n")).err().unwrap_or_else(|| panic!("{line} is read"));
        assert!(finding.message.contains(message), "{line}: {finding:?}");
        assert_eq!((finding.at.line, finding.at.column), (7, column), "{line}");
    }
    for (text, message) in [("", "expected `flowchart`"), ("graph\nA(a)", "no state"), ("graph\nA --> B", "no output")]
    {
        assert!(read(text).err().unwrap().message.contains(message), "{text}");
    }
}

#[test]
fn damaged_text_is_read_or_refused_and_boxes_never_overlap() {
    let (mut random, mut drawn) = (fastrand::Rng::with_seed(3), 0);
    let pieces = [
        "\"",
        "'",
        "\\",
        "(",
        "]",
        "|",
        "\n",
        "-",
        "<br>",
        "&",
        ";",
        "é",
        "pre(",
        "=",
        "@{",
        "%%",
        "\nA --> A\n",
        " ",
        "*",
    ];
    for _ in 0..20_000 {
        let mut text: Vec<&str> = PLAIN.split("").collect();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..text.len());
            text.splice(at..at + random.usize(..2), random.bool().then(|| random.choice(pieces).unwrap()));
        }
        let Ok(chart) = read(&text.concat()) else { continue };
        let (code, drawing) = (chart.statements(), chart.drawing().unwrap());
        assert_eq!(code.matches('{').count(), code.matches('}').count());
        for (number, (_, a)) in drawing.boxes.iter().enumerate() {
            for (_, b) in &drawing.boxes[..number] {
                assert!(
                    (a.x - b.x).abs() >= (a.width + b.width) / 2.0 || (a.y - b.y).abs() >= (a.height + b.height) / 2.0
                );
            }
        }
        drawn += 1;
    }
    assert!(drawn > 1000, "{drawn}");
}

use iotsv_railway::{controller, read};

use crate::{JUNCTION, LOOP, edited, network};

fn findings(text: impl AsRef<[u8]>) -> Vec<String> {
    let (network, findings) = read(text.as_ref());
    let findings: Vec<String> = findings.iter().map(ToString::to_string).collect();
    assert_eq!(network.is_none(), findings.iter().any(|finding| finding.contains(": error: ")));
    findings
}

#[test]
fn the_samples_of_format_1_have_no_findings() {
    assert_eq!(findings(JUNCTION), [""; 0]);
    assert_eq!(findings(LOOP), [""; 0]);
    assert_eq!(findings(edited(LOOP, &[("version = 1", "")])), [""; 0]);
}

#[test]
fn all_errors_are_reported_at_once_with_their_places() {
    let text = edited(
        LOOP,
        &[
            ("\"east\"]", "\"east\", \"west\"]"),
            ("C = \"side-out\"", "C = \"side-ouf\""),
            ("points = { entry = \"straight\" }", "points = {}"),
            ("\"home\", \"side-in\", \"side-out\"]", "\"home\", \"side-in\", \"main-out\"]"),
            ("signal = \"B\"", "signal = \"A\""),
            ("conflicts = [\"from-main\"]", "conflict = [\"from-main\"]"),
        ],
    );
    assert_eq!(
        findings(text),
        [
            "4:90: error: sensor `west` is repeated",
            "19:5: error: unknown sensor `side-ouf`; did you mean `side-out`?",
            "23:20: error: route into-main passes point entry without a position; it needs \"straight\"",
            "29:31: error: route into-side does not follow the track: no track leads from side-in to main-out",
            "35:12: error: route from-main does not start at its signal: A stands at home",
            "37:14: error: one-sided conflict: from-side does not list from-main",
            "43:1: error: unknown key `conflict`; did you mean `conflicts`?",
        ]
    );
}

#[test]
fn each_fault_is_named() {
    for (old, new, message) in [
        ("version = 1", "version = 2", "version 1 only"),
        ("entry = \"turn\"", "entry = \"straight\"", "sets entry to \"straight\", but needs \"turn\" to reach side-in"),
        ("entry = \"turn\"", "entry = \"left\"", "expected \"straight\" or \"turn\""),
        ("entry = \"turn\"", "entry = \"turn\", W9 = \"turn\"", "unknown point `W9`"),
        ("B = \"main-out\"", "B = \"main-out\"\nB = \"east\"", "`B` is repeated"),
        ("B = \"main-out\"", "B = \"main-out\"\nD = \"home\"", "signal A already stands at home"),
        ("[\"west\", \"home\"],", "[\"west\", \"home\"], [\"west\", \"home\"],", "from west to home is repeated"),
        ("[\"west\", \"home\"],", "[\"east\", \"west\"], [\"west\", \"east\"],", "runs both ways"),
        ("[\"west\", \"home\"],", "[\"west\", \"home\"], [\"west\", \"east\"],", "only a point can divide it"),
        ("[\"west\", \"home\"],", "[\"west\", \"west\"],", "sensor `west` is repeated"),
        ("[\"west\", \"home\"],", "[\"west\"],", "expected a list of two sensors"),
        ("[timing]", "crossings = [[[\"west\", \"home\"], [\"east\", \"join\"]]]\n[timing]", "unknown segment"),
        ("[timing]", "crossings = [[[\"west\", \"home\"], [\"west\", \"home\"]]]\n[timing]", "cannot cross itself"),
        ("point = 12", "point = 0", "cycles from 1 to 250"),
        ("stem = \"home\", ", "", "entry has no `stem`"),
        ("signal = \"C\"", "signal = 3", "expected a name in quotes"),
        ("signal = \"C\"", "", "from-side has no `signal`"),
        ("[\"side-out\", \"join\", \"east\"]", "[\"side-out\"]", "needs at least two sensors"),
        ("[\"from-main\"]", "[\"from-main\", \"from-side\"]", "cannot conflict with itself"),
        ("[\"from-main\"]", "[\"from-main\", \"from-main\"]", "the conflict with from-main is repeated"),
        ("[\"from-main\"]", "[\"from-main\", \"R9\"]", "unknown route `R9`"),
        ("\"east\"]", "\"east\", \"a\\nb\"]", "control characters"),
    ] {
        let findings = findings(edited(LOOP, &[(old, new)]));
        assert!(matches!(&findings[..], [only] if only.contains(message)), "{new}: {findings:?}");
    }
}

#[test]
fn doubtful_tables_are_only_warnings() {
    let unlisted = edited(JUNCTION, &[("[\"R2\", \"R6\"]", "[\"R2\"]"), ("[\"R1\", \"R2\", ", "[\"R2\", ")]);
    assert_eq!(findings(unlisted), ["42:1: warning: R1 and R6 meet at [G20.2, G21.0], but list no conflict"]);
    let short = LOOP.replace("\"join\", \"east\"]\npoints", "\"join\"]\npoints");
    assert!(
        findings(short)[0].ends_with("warning: [join, east] is on no route: it is open line, with no safety condition")
    );
    assert!(findings(edited(LOOP, &[("sensor = 5", "sensor = 3")]))[0].ends_with("a second tram may follow"));
}

#[test]
fn every_saved_form_gives_the_same_network() {
    let marked = format!("\u{feff}{}", LOOP.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    for bytes in [marked.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(controller(&read(&bytes).0.unwrap()), controller(&network(LOOP)));
    }
    assert_eq!(findings(b"sensors = [\n\"S\xfcd\"]"), ["2:3: error: this is not UTF-8 text; save the file as UTF-8"]);
}

#[test]
fn damaged_files_never_panic() {
    assert_eq!(findings("").len(), 3);
    assert!(!findings(format!("sensors = {}", "[".repeat(100_000))).is_empty());
    let lines: Vec<&str> = JUNCTION.lines().chain(LOOP.lines()).collect();
    for text in [JUNCTION, LOOP] {
        for (position, (start, _)) in text.match_indices('\n').enumerate() {
            let rest = text[start + 1..].split_once('\n').map_or("", |(_, rest)| rest);
            for line in ["", lines[position * 7 % lines.len()]] {
                if let (Some(network), _) = read(format!("{}\n{line}\n{rest}", &text[..start]).as_bytes()) {
                    assert!(iotsv_railway::systemc(&network).contains("track_step"));
                    assert!(iotsv_railway::drawing(&network).ends_with("</svg>\n"));
                }
            }
        }
    }
}

//! The outcome of `iotsv prove` as one page that needs no other file and runs no script.

use std::collections::BTreeSet;

use minijinja::value::Serde;
use minijinja::{Value, context};

use crate::Error;
use crate::safety::{Picture, Report};

impl Report {
    pub fn page(&self) -> Result<String, Error> {
        let rows = self.rows().into_iter().map(|row| {
            let (moment, outputs) = (row.moment, Serde(row.outputs));
            let (events, marks) = (Serde(&moment.events), Serde(&moment.marks));
            context! { cycle => moment.cycle, events, marks, way => row.way, outputs, skipped => row.skipped }
        });
        let trail: BTreeSet<&String> = self.trace.iter().flat_map(|moment| &moment.marks).collect();
        let (chart, plan) = match &self.picture {
            Some(Picture::Chart(chart)) => {
                let (drawing, directives) = (Serde(chart.drawing()), Serde(&chart.directives));
                (Some(context! { drawing, directives, initial => chart.states[0] }), None)
            }
            // The drawing escapes the names in it.
            Some(Picture::Track(network)) => (None, Some(Value::from_safe_string(iotsv_railway::drawing(network)))),
            None => (None, None),
        };
        let values = context! {
            report => Serde(self),
            files => Serde(&self.files),
            blamed => Serde(&self.blamed),
            trail => Serde(trail),
            rows => rows.collect::<Vec<_>>(),
            chart,
            plan,
            version => env!("CARGO_PKG_VERSION"),
        };
        super::template::render("safety_page.html", include_str!("safety_page.html"), values)
    }
}

//! The report as an SVG bar chart.

use super::{Results, machine};
use crate::harness::{Kind, names};

const WIDTH: u32 = 760;
const MARGIN: u32 = 24;
const ROW: u32 = 24;
const BAR_START: u32 = 232;
/// Leaves room for the figure after the longest bar.
const LONGEST_BAR: f64 = 370.0;

const INK: &str = "#1f2328";
const FAINT_INK: &str = "#59636e";

const PANELS: [(&str, &str); 4] = [
    (names::BUSY, "A request in a busy server: 32 routes, 64 requests in flight"),
    (names::ASYNC, "One at a time: five services, two inputs, three traits, an async transaction"),
    (names::TRAITS, "The same request with a sync transaction"),
    (names::SINGLETON, "Warm get of a singleton"),
];

const KEY: &str = "Multiples of slotwire's time: the median ratio of neighbouring batches. \
                   Bytes are per request in flight, with its future.";

/// The legend's text and the bar's colour, from a set that colour-blind readers can tell apart.
fn style(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Subject => ("slotwire", "#d55e00"),
        Kind::RunTime => ("run-time container", "#0072b2"),
        Kind::CompileTime => ("compile-time wiring", "#009e73"),
        Kind::Baseline => ("baseline", "#8c959f"),
    }
}

pub fn render(results: &Results<'_>) -> String {
    let mut canvas = Canvas { body: String::new(), y: MARGIN + 14 };
    for (workload, title) in PANELS {
        canvas.panel(results, workload, title);
    }
    canvas.legend(results);
    let Canvas { body, y } = canvas;
    let height = y + MARGIN;
    // An opaque card: an image cannot know the colour of the page around it.
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">
<title>Time for a request and for a warm get, by container, as a multiple of slotwire's</title>
<rect x="0.5" y="0.5" width="{}" height="{}" rx="8" fill="#ffffff" stroke="#d1d9e0"/>
{body}</svg>
"##,
        WIDTH - 1,
        height - 1,
    )
}

/// Draws from the top down; `y` is the baseline of the current line.
struct Canvas {
    body: String,
    y: u32,
}

impl Canvas {
    fn panel(&mut self, results: &Results<'_>, workload: &str, title: &str) {
        let mut bars: Vec<_> = results
            .contenders
            .iter()
            .filter_map(|contender| Some((contender, results.relative(contender, workload)?)))
            .collect();
        bars.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
        let Some(&(_, (slowest, _))) = bars.last() else {
            return;
        };

        self.text(MARGIN, r#" font-size="15" font-weight="bold""#, title);
        let faint = format!(r#" text-anchor="end" fill="{FAINT_INK}""#);
        self.text(WIDTH - MARGIN, &faint, "shorter is faster");
        self.y += ROW + 6;
        for (contender, (ratio, mut figure)) in bars {
            if let (names::BUSY, Some(bytes)) = (workload, results.footprints.get(contender.id)) {
                figure += &format!(", {} bytes", bytes.held + bytes.future);
            }
            let weight =
                if contender.kind == Kind::Subject { r#" font-weight="bold""# } else { "" };
            // At least a sliver, so that the colour shows.
            let length = (ratio / slowest * LONGEST_BAR).round().max(2.0) as u32;
            let label = contender.label.replace('`', "");
            self.text(BAR_START - 10, &format!(r#" text-anchor="end"{weight}"#), &label);
            self.bar(BAR_START, length, contender.kind);
            self.text(BAR_START + length + 6, weight, &figure);
            self.y += ROW;
        }
        self.y += ROW - 4;
    }

    fn legend(&mut self, results: &Results<'_>) {
        let kinds = [Kind::Subject, Kind::RunTime, Kind::CompileTime, Kind::Baseline];
        let mut x = MARGIN;
        for kind in kinds {
            if results.contenders.iter().any(|contender| contender.kind == kind) {
                let (label, _) = style(kind);
                self.bar(x, 14, kind);
                self.text(x + 20, "", label);
                x += 48 + 7 * label.len() as u32;
            }
        }
        self.y += ROW;
        let small = format!(r#" font-size="11" fill="{FAINT_INK}""#);
        self.text(MARGIN, &small, KEY);
        self.y += ROW - 8;
        let machine = format!("{}, {}", machine::processor_and_allocator(), machine::platform());
        self.text(MARGIN, &small, &machine);
    }

    fn text(&mut self, x: u32, attributes: &str, text: &str) {
        let (y, text) = (self.y, escape(text));
        self.body += &format!("<text x=\"{x}\" y=\"{y}\"{attributes}>{text}</text>\n");
    }

    fn bar(&mut self, x: u32, width: u32, kind: Kind) {
        let (y, (_, fill)) = (self.y - 12, style(kind));
        self.body += &format!(
            "<rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"15\" fill=\"{fill}\"/>\n"
        );
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{harness::Entry, support::paired::Comparison};

    #[test]
    fn labels_are_escaped() {
        let contenders = [Entry::<()>::new("x", Kind::Subject).label("`&Arc<T>`").finish()];
        let comparison = Comparison { subject: 1.0, baseline: 1.0, ratio: 1.0 };
        let comparisons = [(("y/async".into(), "x/async".into()), comparison)].into();
        let svg = render(&Results { contenders: &contenders, comparisons, ..Results::default() });
        assert!(svg.contains(">&amp;Arc&lt;T&gt;<"));
    }
}

//! The picture in the DOT language of Graphviz.

use super::picture::{Picture, TEXT_COLOUR, colours};
use std::fmt;

pub(super) struct Dot(pub(super) Picture);

impl fmt::Display for Dot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "digraph services {{")?;
        writeln!(f, "    node [shape=box, fontname=\"Helvetica\", fontcolor=\"{TEXT_COLOUR}\"];")?;
        writeln!(f, "    edge [fontname=\"Helvetica\", fontsize=11];")?;
        for (id, node) in self.0.nodes.iter().enumerate() {
            let lines: Vec<String> = node.lines.iter().map(|line| escape(line)).collect();
            let style = if node.is_rounded { "filled,rounded" } else { "filled" };
            let (fill, border) = colours(node.lifetime);
            write!(f, "    s{id} [label=\"{}\", ", lines.join("\\n"))?;
            writeln!(f, "style=\"{style}\", fillcolor=\"{fill}\", color=\"{border}\"];")?;
        }
        for arrow in &self.0.arrows {
            write!(f, "    s{} -> s{}", arrow.from, arrow.to)?;
            if !arrow.label.is_empty() {
                write!(f, " [label=\" {}\"]", escape(&arrow.label))?;
            }
            writeln!(f, "{};", if arrow.is_dashed { " [style=dashed]" } else { "" })?;
        }
        writeln!(f, "}}")
    }
}

/// Graphviz expands HTML entities and backslash sequences even in a plain quoted label.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('\\', "\\\\").replace('"', "\\\"")
}

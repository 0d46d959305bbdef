//! The picture as a Mermaid flowchart.

use super::picture::{Picture, TEXT_COLOUR, colours};
use crate::key::Lifetime;
use std::fmt;

pub(super) struct Mermaid(pub(super) Picture);

impl fmt::Display for Mermaid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "flowchart TD")?;
        for (id, node) in self.0.nodes.iter().enumerate() {
            let lines: Vec<String> = node.lines.iter().map(|line| escape(line)).collect();
            let (open, close) = if node.is_rounded { ("([", "])") } else { ("[", "]") };
            writeln!(f, "    s{id}{open}\"{}\"{close}:::{}", lines.join("<br/>"), node.lifetime)?;
        }
        for arrow in &self.0.arrows {
            write!(f, "    s{} {}", arrow.from, if arrow.is_dashed { "-.->" } else { "-->" })?;
            if !arrow.label.is_empty() {
                write!(f, "|\"{}\"|", escape(&arrow.label))?;
            }
            writeln!(f, " s{}", arrow.to)?;
        }
        for lifetime in [Lifetime::Singleton, Lifetime::Scoped, Lifetime::Transient] {
            let (fill, border) = colours(lifetime);
            writeln!(f, "    classDef {lifetime} fill:{fill},stroke:{border},color:{TEXT_COLOUR}")?;
        }
        Ok(())
    }
}

/// Mermaid reads a label as Markdown, HTML, icons and formulas, so only what is known to be inert
/// is left as it is.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_ascii_alphanumeric() || matches!(character, ' ' | ',') {
            true => escaped.push(character),
            false => escaped += &format!("#{};", u32::from(character)),
        }
    }
    escaped
}

//! The picture as a Mermaid flowchart.

use super::picture::{Picture, TEXT_COLOUR, colours};
use crate::key::Lifetime;
use std::fmt;

/// Mermaid acts on these even inside quotes, or written as character codes: a change of layout, a
/// line break, a formula, an icon, and the two marks that it uses internally for codes.
const COMMANDS: [&str; 6] = ["direction ", "\\n", "$$", ":fa-", "\u{fb02}\u{b0}", "\u{b6}\u{df}"];

/// A word joiner, which has no width. It goes after the first character of a command.
const INVISIBLE: &str = "#8288;";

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

/// Mermaid reads a label as Markdown and HTML, so only what is known to be inert
/// is left as it is.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (start, character) in text.char_indices() {
        match character.is_ascii_alphanumeric() || matches!(character, ' ' | ',') {
            true => escaped.push(character),
            false => escaped += &format!("#{};", u32::from(character)),
        }
        if COMMANDS.iter().any(|command| text[start..].starts_with(command)) {
            escaped += INVISIBLE;
        }
    }
    escaped
}

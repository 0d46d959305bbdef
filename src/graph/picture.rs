//! What a drawing of the graph shows, whatever its language. All text here is still unescaped.

use super::{Cardinality, DependencyInfo, Graph, Injection, ServiceInfo, ServiceKind};
use crate::key::Lifetime;
use crate::sync::Map;

/// Dark, because the fills are light whatever the theme of the page.
pub(super) const TEXT_COLOUR: &str = "#111827";

pub(super) struct Picture {
    pub(super) nodes: Vec<Node>,
    pub(super) arrows: Vec<Arrow>,
}

pub(super) struct Node {
    pub(super) lines: Vec<String>,
    pub(super) lifetime: Lifetime,
    pub(super) is_rounded: bool,
}

pub(super) struct Arrow {
    pub(super) from: usize,
    pub(super) to: usize,
    /// Empty for a plain dependency.
    pub(super) label: String,
    pub(super) is_dashed: bool,
}

/// The fill and the border.
pub(super) fn colours(lifetime: Lifetime) -> (&'static str, &'static str) {
    match lifetime {
        Lifetime::Singleton => ("#dbeafe", "#1d4ed8"),
        Lifetime::Scoped => ("#dcfce7", "#15803d"),
        Lifetime::Transient => ("#ffedd5", "#c2410c"),
    }
}

impl Picture {
    pub(super) fn of(graph: &Graph) -> Self {
        let titles = titles(graph);
        let nodes = graph.services().zip(titles).map(|(service, title)| node(service, title));
        let mut arrows = Vec::new();
        for service in graph.services() {
            for (position, dependency) in service.dependencies().enumerate() {
                let wraps = service.kind() == ServiceKind::Decorator && position == 0;
                arrows.extend(dependency.services().map(|target| Arrow {
                    from: service.index(),
                    to: target.index(),
                    label: if wraps { "wraps".into() } else { label(dependency) },
                    is_dashed: matches!(
                        dependency.injection(),
                        Injection::Lazy | Injection::Factory
                    ),
                }));
            }
        }
        Self { nodes: nodes.collect(), arrows }
    }
}

fn node(service: ServiceInfo<'_>, title: String) -> Node {
    // The lifetime is also spelled out, for readers who cannot tell the colours apart.
    let mut details = service.lifetime().to_string();
    details += match service.kind() {
        ServiceKind::Constructor | ServiceKind::Interface => "",
        ServiceKind::Value => " value",
        ServiceKind::Input => " input",
        ServiceKind::Decorator => " decorator",
    };
    if service.declared_lifetime() != service.lifetime() {
        details += &format!(", declared {}", service.declared_lifetime());
    }
    if service.is_shared_with_children() {
        details += ", shared with children";
    }
    if service.is_swappable() {
        details += ", swappable";
    }
    let name = service.key().name().map(|name| format!("\"{}\"", printable(name)));
    Node {
        lines: [Some(title), name, Some(details)].into_iter().flatten().collect(),
        lifetime: service.lifetime(),
        is_rounded: service.kind() == ServiceKind::Interface,
    }
}

fn label(dependency: DependencyInfo<'_>) -> String {
    let cardinality = match dependency.cardinality() {
        Cardinality::One => None,
        Cardinality::Optional => Some("optional"),
        Cardinality::List => Some("list"),
        Cardinality::ByName => Some("by name"),
    };
    let injection = match dependency.injection() {
        Injection::Dep | Injection::Arc => None,
        Injection::Owned => Some("owned"),
        Injection::Lazy => Some("lazy"),
        Injection::Factory => Some("factory"),
        Injection::Clone => Some("clone"),
    };
    cardinality.into_iter().chain(injection).collect::<Vec<_>>().join(", ")
}

/// Spells control characters as Rust does, so that a name stays on one line and all of it shows.
fn printable(name: &str) -> String {
    let mut text = String::with_capacity(name.len());
    for character in name.chars() {
        // Two more line breaks, and two characters that cannot appear in an SVG file.
        let is_special = matches!(character, '\u{2028}' | '\u{2029}' | '\u{fffe}' | '\u{ffff}');
        match character.is_control() || is_special {
            true => text.extend(character.escape_debug()),
            false => text.push(character),
        }
    }
    text
}

/// Each service's type without module paths, or in full if another type would look the same.
fn titles(graph: &Graph) -> Vec<String> {
    let full_names = || graph.services().map(|service| service.key().type_name());
    // `None` once two types have claimed the short name.
    let mut owners: Map<String, Option<&str>> = Map::default();
    for full in full_names() {
        owners.entry(without_paths(full)).or_insert(Some(full)).take_if(|owner| *owner != full);
    }
    let title = |full: &str| {
        let short = without_paths(full);
        if owners[&short].is_some() { short } else { full.to_owned() }
    };
    full_names().map(title).collect()
}

fn is_in_identifier(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn without_paths(type_name: &str) -> String {
    let mut pieces = type_name.split("::");
    let mut short = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        // A type that is declared inside a closure or an async function has this in its path.
        let parent = short.strip_suffix("{{closure}}").unwrap_or(&short);
        short.truncate(parent.trim_end_matches(is_in_identifier).len());
        if short.ends_with('>') {
            drop_qualified_type(&mut short);
        }
        short += piece;
    }
    short
}

/// Removes a trailing `Type<..>` or `<Type as Trait>`, the parent of a type declared in a method.
fn drop_qualified_type(short: &mut String) {
    let mut depth = 0_usize;
    while let Some(character) = short.pop() {
        match character {
            '>' if !short.ends_with('-') => depth += 1,
            '<' if depth == 1 => break,
            '<' => depth -= 1,
            _ => {}
        }
    }
    short.truncate(short.trim_end_matches(is_in_identifier).len());
}

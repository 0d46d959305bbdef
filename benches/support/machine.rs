//! Names the processor, since ratios differ by up to two times from one to another.

use std::fs;

/// A virtual machine may give only a brand, so the family and the model are named too.
pub fn processor() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find(|field| field.0.trim() == name).map(|field| field.1.trim())
    };
    match (field("model name"), field("cpu family"), field("model")) {
        (Some(name), Some(family), Some(model)) => match core(family, model) {
            Some(core) if name.contains("AMD") => format!("{name} ({core})"),
            _ => format!("{name} (family {family}, model {model})"),
        },
        (name, ..) => name.unwrap_or("an unknown processor").to_owned(),
    }
}

/// The cores of AMD's recent server processors.
fn core(family: &str, model: &str) -> Option<&'static str> {
    match (family, model.parse::<u8>().ok()?) {
        ("25", 0x00..=0x0f) => Some("Zen 3"),
        ("25", 0x10..=0x1f) => Some("Zen 4"),
        ("26", 0x00..=0x1f) => Some("Zen 5"),
        _ => None,
    }
}

//! Writes the chart, and the tables into their place in the page.

use std::{fs, io, path::Path};

const BEGIN: &str = "<!-- peers:begin -->";
const END: &str = "<!-- peers:end -->";

pub fn write(directory: &Path, tables: &str, chart: &str) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let path = directory.join("performance.md");
    let page = match fs::read_to_string(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => "# Performance\n".to_owned(),
        other => other?,
    };
    let page = splice(&page, tables).ok_or_else(|| {
        io::Error::other(format!("{} needs {BEGIN} followed by {END}", path.display()))
    })?;
    fs::write(path, page)?;
    fs::write(directory.join("performance.svg"), chart)
}

/// A page without markers gets them at its end. With only one, there is no telling what to keep.
fn splice(page: &str, tables: &str) -> Option<String> {
    let block = format!("{BEGIN}\n\n{}\n\n{END}", tables.trim());
    if !page.contains(BEGIN) && !page.contains(END) {
        return Some(format!("{}\n\n{block}\n", page.trim_end()));
    }
    let (before, rest) = page.split_once(BEGIN)?;
    let (_, after) = rest.split_once(END)?;
    Some(format!("{before}{block}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_between_the_markers_changes() {
        let page = splice("intro\n", "old").unwrap() + "outro\n";
        let expected = format!("intro\n\n{BEGIN}\n\nnew\n\n{END}\noutro\n");
        assert_eq!(splice(&page, "new"), Some(expected));
    }

    #[test]
    fn unpaired_markers_are_refused() {
        for page in [BEGIN, END, &format!("{END}{BEGIN}")] {
            assert_eq!(splice(page, "new"), None);
        }
    }
}

//! Writes the chart, and the tables into their places in the manual and the README.

use std::{fs, io, path::Path};

use crate::support::allocator::is_mimalloc;

pub struct Report {
    pub headline: String,
    pub tables: String,
    pub chart: String,
}

/// Each allocator has its own chart and its own markers, so a run leaves the other's figures alone.
pub fn write(root: &Path, report: &Report) -> io::Result<()> {
    let suffix = if is_mimalloc() { "-mimalloc" } else { "" };
    let markers = Markers::new(suffix);
    let docs = root.join("docs");
    fs::create_dir_all(&docs)?;
    fs::write(docs.join(format!("performance{suffix}.svg")), &report.chart)?;

    let manual = docs.join("performance.md");
    let page = read(&manual)?.unwrap_or_else(|| "# Performance\n".to_owned());
    markers.rewrite(&manual, &page, &report.tables)?;

    // The README chooses which allocators it shows, by having their markers.
    let readme = root.join("README.md");
    match read(&readme)?.filter(|page| markers.are_in(page)) {
        Some(page) => markers.rewrite(&readme, &page, &report.headline),
        None => Ok(()),
    }
}

fn read(path: &Path) -> io::Result<Option<String>> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

struct Markers {
    begin: String,
    end: String,
}

impl Markers {
    fn new(suffix: &str) -> Self {
        let [begin, end] = ["begin", "end"].map(|side| format!("<!-- peers{suffix}:{side} -->"));
        Self { begin, end }
    }

    fn are_in(&self, page: &str) -> bool {
        page.contains(&self.begin) || page.contains(&self.end)
    }

    fn rewrite(&self, path: &Path, page: &str, text: &str) -> io::Result<()> {
        let Self { begin, end } = self;
        let page = self.splice(page, text).ok_or_else(|| {
            io::Error::other(format!("{} needs {begin} followed by {end}", path.display()))
        })?;
        fs::write(path, page)
    }

    /// A page without markers gets them at its end. With only one, there is no telling what to keep.
    fn splice(&self, page: &str, text: &str) -> Option<String> {
        let block = format!("{}\n\n{}\n\n{}", self.begin, text.trim(), self.end);
        if !self.are_in(page) {
            return Some(format!("{}\n\n{block}\n", page.trim_end()));
        }
        let (before, rest) = page.split_once(&self.begin)?;
        let (_, after) = rest.split_once(&self.end)?;
        Some(format!("{before}{block}{after}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_between_the_markers_changes() {
        let markers @ Markers { begin, end } = &Markers::new("");
        let page = markers.splice("intro\n", "old").unwrap() + "outro\n";
        let expected = format!("intro\n\n{begin}\n\nnew\n\n{end}\noutro\n");
        assert_eq!(markers.splice(&page, "new"), Some(expected));
    }

    #[test]
    fn one_allocator_leaves_the_figures_of_the_other() {
        let page = Markers::new("-mimalloc").splice("", "kept").unwrap();
        assert!(Markers::new("").splice(&page, "new").unwrap().starts_with(&page));
    }

    #[test]
    fn unpaired_markers_are_refused() {
        let markers @ Markers { begin, end } = &Markers::new("");
        for page in [begin, end, &format!("{end}{begin}")] {
            assert_eq!(markers.splice(page, "new"), None);
        }
    }
}

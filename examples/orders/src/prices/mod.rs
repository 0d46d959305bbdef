//! The price list, which can be replaced while requests are running.

mod amount;
mod table;

use anyhow::{Context, Result, bail, ensure};
use axum::body::Bytes;
use slotwire::{Container, Dep};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use unicode_normalization::UnicodeNormalization;

/// The file as it was read. This is the value that is swapped.
pub struct PriceFile {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

impl PriceFile {
    pub async fn read(path: &Path) -> Result<Self> {
        let bytes = (tokio::fs::read(path).await)
            .with_context(|| format!("cannot read the price list {}", path.display()))?;
        Ok(Self { path: path.into(), bytes })
    }
}

/// Reads the file again and swaps it in, unless something that depends on it cannot be built.
/// Requests in flight finish with the prices they began with.
pub async fn reload(container: &Container) -> Result<()> {
    let current = container.resolve::<PriceFile>()?;
    let file = PriceFile::read(&current.path).await?;
    container.swapping().value(file).publish_checked_async().await.map_err(crate::constructor_error)
}

pub struct Price {
    pub item: String,
    pub cents: u32,
}

/// Prices by item, in any letter case.
pub struct PriceList(BTreeMap<String, Price>);

impl PriceList {
    pub fn parse(file: Dep<PriceFile>) -> Result<Self> {
        Self::from_csv(&file.bytes)
            .with_context(|| format!("bad price list {}", file.path.display()))
    }

    pub fn from_csv(bytes: &[u8]) -> Result<Self> {
        let mut list = Self(BTreeMap::new());
        let mut currency = None;
        for row in table::rows(bytes)? {
            list.add(&row, &mut currency).with_context(|| format!("line {}", row.line))?;
        }
        ensure!(!list.0.is_empty(), "there are no prices below the header");
        Ok(list)
    }

    fn add(&mut self, row: &table::Row, currency: &mut Option<char>) -> Result<()> {
        let item = tidy(&row.item);
        let key = item.to_lowercase();
        ensure!(!item.is_empty(), "the price {:?} has no item", row.price);
        ensure!(!row.price.is_empty(), "{item:?} has no price. To make it a note, start it with #");
        ensure!(!item.contains(char::is_control), "{item:?} has a control character. Retype it");
        ensure!(key != "total", "{item:?} looks like a sum, not an item. Remove the row");
        let (cents, symbol) = amount::parse(&row.price)?;
        if let Some(symbol) = symbol
            && *currency.get_or_insert(symbol) != symbol
        {
            bail!("{:?} is not in the currency of the prices above it", row.price);
        }
        match self.0.insert(key, Price { item, cents }) {
            Some(earlier) => bail!("{:?} is listed twice. Keep one", earlier.item),
            None => Ok(()),
        }
    }

    pub fn find(&self, item: &str) -> Option<&Price> {
        self.0.get(&tidy(item).to_lowercase())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Price> {
        self.0.values()
    }
}

/// One spelling for names that look the same.
fn tidy(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").nfc().collect()
}

/// The body of `GET /prices`, rendered once per price list.
pub struct Menu {
    pub json: Bytes,
}

impl Menu {
    pub fn render(prices: Dep<PriceList>) -> Self {
        let cents = prices.iter().map(|price| (price.item.as_str(), price.cents));
        Self { json: cents.collect::<serde_json::Value>().to_string().into() }
    }
}

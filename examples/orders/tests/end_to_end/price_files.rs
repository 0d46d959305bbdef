//! Price lists as people type them and spreadsheets save them.

use orders::prices::PriceList;

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<(String, u32)>, String> {
    let list = PriceList::from_csv(bytes.as_ref()).map_err(|error| format!("{error:#}"))?;
    Ok(list.iter().map(|price| (price.item.clone(), price.cents)).collect())
}

#[test]
fn the_layout_and_encoding_do_not_change_the_prices() {
    let plain = "item,price\ncafé,2.50\n";
    let utf16 = "\u{feff}item\tprice\r\ncafé\t2.50\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let expected = Ok(vec![("café".to_owned(), 250)]);
    assert_eq!(read(utf16.collect::<Vec<_>>()), expected);
    for text in [
        plain,
        "\u{feff}item,price\rcafé,2.50",
        "sep=;\nitem;price\ncafé;2,50 €\n;\n",
        "Winter prices\n\n Price , Note, ITEM ,\n2.5,hot, café\u{a0},\n# tea,2.00\n",
        "item|price\ncafe\u{301}\u{200b}|2.50\n",
    ] {
        assert_eq!(read(text), expected, "{text:?}");
    }
}

#[test]
fn an_item_is_found_in_any_letter_case() {
    let list = PriceList::from_csv("item,price\nCrème  Brûlée,6\n".as_bytes()).unwrap();
    assert_eq!(list.find(" CRÈME brûlée").unwrap().item, "Crème Brûlée");
}

#[test]
fn amounts_are_read_in_the_usual_notations() {
    for (amount, cents) in [
        ("4", 400),
        (".5", 50),
        ("0,05", 5),
        ("$1,249.90", 124_990),
        ("1.249,9", 124_990),
        ("1\u{a0}249,90 €", 124_990),
        ("1'249", 124_900),
    ] {
        assert_eq!(read(format!("item;price\ntea;{amount}")).unwrap()[0].1, cents, "{amount}");
    }
}

#[test]
fn what_cannot_be_read_for_certain_is_refused_with_its_line() {
    for (rows, cause) in [
        ("tea,2,50", "line 2 has more cells"),
        ("\n\ntea,1.250", r#"line 4: "1.250" is ambiguous"#),
        ("tea,-2", r#"line 2: "-2" is not a price"#),
        ("tea,2 50", "is not a price"),
        ("tea,1.249.90", "is not a price"),
        ("tea,$", "is not a price"),
        ("tea,99999999999", "too large"),
        ("tea,$2\nale,€3", r#"line 3: "€3" is not in the currency"#),
        ("tea,2\nTea,3", r#"line 3: "tea" is listed twice"#),
        ("tea,2\nTotal,2", "looks like a sum"),
        ("\x1b[32mtea,2", "control character"),
        (",2", "has no item"),
        ("", "no prices"),
    ] {
        let error = read(format!("item,price\n{rows}")).unwrap_err();
        assert!(error.contains(cause), "{rows:?}: {error}");
    }
    assert!(read(b"item,price\ncaf\xe9,2").unwrap_err().contains("line 2 is not UTF-8"));
    assert!(read("tea,2").unwrap_err().contains("no header"));
}

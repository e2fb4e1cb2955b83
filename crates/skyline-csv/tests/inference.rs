//! One table saved in many ways, and files that must be refused.

use std::io::Write;

use arrow_cast::display::{ArrayFormatter, FormatOptions};
use skyline_csv::{Options, Result, Table};
use skyline_kernels::Workers;

/// The columns and their types, and then each row.
fn read_with(bytes: impl AsRef<[u8]>, settings: &[(&str, &str)]) -> Result<Vec<String>> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    let mut options = Options::default();
    settings
        .iter()
        .try_for_each(|(name, value)| options.set(name, value))?;
    let table = Table::open(
        &[("t.csv".to_owned(), file.path().to_owned())],
        &options,
        &Workers::new(3),
    )?;

    let types = table
        .guesses()
        .into_iter()
        .filter(|guess| guess.option == "types");
    let mut lines = vec![
        types
            .map(|guess| format!("{} {}", guess.column.unwrap(), guess.value))
            .collect::<Vec<_>>()
            .join("|"),
    ];
    let columns = Vec::from_iter(0..table.schema().fields().len());
    let format = FormatOptions::new().with_null("∅");
    for piece in 0..table.pieces().len() {
        let batch = table.read(piece, &columns)?;
        let cells: Vec<_> = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &format).unwrap())
            .collect();
        lines.extend((0..batch.num_rows()).map(|row| {
            cells
                .iter()
                .map(|cell| cell.value(row).to_string())
                .collect::<Vec<_>>()
                .join("|")
        }));
    }
    Ok(lines)
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Vec<String> {
    read_with(bytes, &[]).unwrap()
}

#[track_caller]
fn refusal(bytes: impl AsRef<[u8]>) -> String {
    read_with(bytes, &[]).unwrap_err().to_string()
}

const PLAIN: &str =
    "name,price,day\nCafé Müller,1200.5,2024-01-31\nÖsterhöhe,-3,2024-02-01\nSüd,,2023-12-24\n";

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let expected = [
        "name text|price double|day date",
        "Café Müller|1200.5|2024-01-31",
        "Österhöhe|-3.0|2024-02-01",
        "Süd|∅|2023-12-24",
    ];
    let with = |changes: &[(&str, &str)]| {
        changes
            .iter()
            .fold(PLAIN.to_owned(), |text, (old, new)| text.replace(old, new))
            .into_bytes()
    };
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let latin1: Vec<u8> = PLAIN.chars().map(|letter| letter as u8).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(&latin1).unwrap();
    let days = |days: [&'static str; 3]| {
        with(&[
            ("2024-01-31", days[0]),
            ("2024-02-01", days[1]),
            ("2023-12-24", days[2]),
        ])
    };
    for saved in [
        with(&[]),
        with(&[("name", "\u{FEFF}name"), ("\n", "\r\n")]),
        with(&[("\n", "\r")]),
        with(&[("24\n", "24")]),
        utf16(
            &format!("\u{FEFF}{}", PLAIN.replace(',', "\t")),
            u16::to_le_bytes,
        ),
        utf16(PLAIN, u16::to_be_bytes),
        gzip.finish().unwrap(),
        zstd::encode_all(PLAIN.as_bytes(), 1).unwrap(),
        latin1,
        with(&[(",", ";"), ("1200.5", "1.200,50")]),
        with(&[(",", "|"), ("1200.5", "1\u{A0}200,5 €"), ("|-3", "|−3 €")]),
        with(&[
            ("1200.5", "\"$1,200.50\""),
            (",-3", ",($3)"),
            (",,", ",N/A,"),
        ]),
        with(&[("1200.5", "1.2005E+3%")]),
        with(&[(",", ":"), ("name", "sep=:\nname")]),
        with(&[(",", " , "), ("Süd", " \"Süd\"")]),
        with(&[
            ("name", "Offers, spring\n\nname"),
            ("\nSüd", "\n  \n,,\nSüd"),
        ]),
        with(&[("name", "Offers,,\nExported,2024-03-01,\n,,\nname")]),
        with(&[("\n", ",\n")]),
        days(["31/01/2024", "01/02/2024", "24/12/2023"]),
        days(["1/31/24", "2/1/24", "12/24/23"]),
        days(["31.01.2024", "1.2.2024", "24.12.2023"]),
        days(["31 Jan 2024", "\"February 1, 2024\"", "24-Dec-23"]),
    ] {
        assert_eq!(
            read(&saved),
            expected,
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn what_looks_like_a_code_survives() {
    assert_eq!(
        read(
            "zip,id,country,mixed\n01234,123456789012345678901234567890,NA,$1\n20000,9007199254740993,DE,€1\n"
        ),
        [
            "zip text|id decimal(38)|country text|mixed text",
            "01234|123456789012345678901234567890|NA|$1",
            "20000|9007199254740993|DE|€1"
        ]
    );
}

#[test]
fn times_keep_their_offsets() {
    assert_eq!(
        read("a,b,c,d\n2024-01-31 2:05 PM,2024-01-31T10:00:00.25+02:00,07:30,TRUE\n")[1],
        "2024-01-31T14:05:00|2024-01-31T08:00:00.250Z|07:30:00|true"
    );
}

#[test]
fn columns_get_distinct_names() {
    assert_eq!(
        read(",a,a,a_2\n1,2,3,4\n")[0],
        "column1 bigint|a bigint|a_3 bigint|a_2 bigint"
    );
    assert_eq!(
        read("x,1\ny,2\n"),
        ["column1 text|column2 bigint", "x|1", "y|2"]
    );
    assert_eq!(
        read("land,2019,2020\nx,1,2\n")[0],
        "land text|2019 bigint|2020 bigint"
    );
    assert_eq!(
        read("a,b\nfirst,1,2\nsecond,3,4\n")[0],
        "column1 text|a bigint|b bigint"
    );
    assert_eq!(read("a,b\n"), ["a text|b text"]);
}

#[test]
fn an_ambiguity_is_settled_by_other_cells_or_else_reported() {
    assert_eq!(read("a;b\n1,200;0,5\n")[1], "1.2|0.5");
    assert_eq!(read("a;b\n1,200;0.5\n")[1], "1200|0.5");
    assert_eq!(read("a,b\n1.200,x\n")[1], "1.2|x");
    assert!(refusal("a;b\n1,200;x\n").contains(
        "column a, 1,200 can have a fraction or a thousands separator; give read_csv decimal"
    ));
    assert_eq!(
        read_with("a;b\n1.200;x\n", &[("decimal", ",")]).unwrap()[1],
        "1200|x"
    );

    assert!(refusal("day\n03/04/2024\n").contains("dates => 'dmy'"));
    assert_eq!(
        read_with("day\n03/04/2024\n", &[("dates", "mdy")]).unwrap()[1],
        "2024-03-04"
    );
}

#[test]
fn a_late_value_and_quoted_line_breaks_are_read_right_across_blocks() {
    let row = |number: usize| {
        format!(
            "{number},\"{}\"\"\"\r\n",
            "1,x\r\n".repeat(number % 40 + usize::from(number == 900) * 9000)
        )
    };
    let text = format!(
        "n,note\r\n{}0.5,é",
        (0..30_000).map(row).collect::<String>()
    );
    let lines = read(&text);
    assert_eq!(
        (lines.len(), &*lines[0], &*lines[30_001]),
        (30_002, "n double|note text", "0.5|é")
    );
    assert!((0..30_000).all(|number| lines[number + 1].starts_with(&format!("{number}.0|"))));
    assert_eq!(lines[3], "2.0|1,x\r\n1,x\r\n\"");

    let late_code_page = [
        b"name,n\n",
        "x,1\n".repeat(300_000).as_bytes(),
        b"Caf\xE9 M\xFCller,2\n",
    ]
    .concat();
    assert_eq!(read(late_code_page).last().unwrap(), "Café Müller|2");
}

#[test]
fn damage_is_an_error_with_its_line() {
    assert_eq!(
        refusal("a,b\n1,2\n\n3,4,5\n6,7\n"),
        "'t.csv', line 4: expected 2 fields, found 3"
    );
    assert_eq!(
        refusal("a,b\r1,2\r3\r6,7"),
        "'t.csv', line 3: expected 2 fields, found 1"
    );
    assert!(
        refusal("a,b\n1,2\n3,\"x\n4,y\n").starts_with("'t.csv', line 3: a quote is never closed")
    );
    assert!(
        refusal(b"a\n\xC3\xA9\n\xC3\xA9\n\xE9\n")
            .starts_with("'t.csv', line 4: the file is UTF-8, but")
    );
    assert_eq!(refusal(""), "cannot read 't.csv': it is empty");
}

#[test]
fn every_guess_can_be_overridden() {
    let settings = [
        ("skip", "1"),
        ("header", "false"),
        ("delimiter", ":"),
        ("quote", ""),
        ("nulls", "-999|x"),
        ("types", "column1: bigint, column3: text"),
    ];
    assert_eq!(
        read_with("a:b:c\n007:-999:1\n8:\"2:x\n", &settings).unwrap(),
        [
            "column1 bigint|column2 text|column3 text",
            "7|∅|1",
            "8|\"2|∅"
        ]
    );
    let error = read_with("a\n1\nmany\n", &[("types", "a: double")]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "'t.csv', line 3: 'many' in the column a is no double"
    );
    assert!(
        read_with("a\n", &[("colour", "red")])
            .unwrap_err()
            .to_string()
            .contains("no option colour")
    );
}

#[test]
fn what_only_looks_like_a_number_or_a_time_stays_text() {
    assert_eq!(
        read("host,load\n192.168.100.200,1.250\n192.168.100.201,2.500\n"),
        [
            "host text|load double",
            "192.168.100.200|1.25",
            "192.168.100.201|2.5"
        ]
    );
    for cell in ["1:23.456", "2024-01-31 09:00-17:30", "1e-32768"] {
        assert_eq!(
            read(format!("id,x\n1,{cell}\n")),
            ["id bigint|x text".to_owned(), format!("1|{cell}")]
        );
    }
}

#[test]
fn options_count_when_the_layout_is_worked_out() {
    assert_eq!(
        read_with("price\n1,5\n2,25\n", &[("decimal", ",")]).unwrap(),
        ["price double", "1.5", "2.25"]
    );
    assert_eq!(
        read_with("gone,1\n2,3\n4,5\n", &[("nulls", "gone")]).unwrap(),
        ["column1 bigint|column2 bigint", "∅|1", "2|3", "4|5"]
    );
    let long = "x\n".repeat(600_000) + "a,b\n1,2\n";
    assert_eq!(
        read_with(&long[200_000..], &[("skip", "500000")]).unwrap(),
        ["a bigint|b bigint", "1|2"]
    );
    let refusal = read_with(&long, &[("skip", "600000")]).unwrap_err();
    assert!(refusal.to_string().contains("first megabyte"), "{refusal}");
}

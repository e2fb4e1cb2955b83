//! Backslash commands.

use std::fs;

use crate::harness::{CARS, Outcome, Sandbox};

const BEST: &str = "CREATE TABLE best AS SELECT * FROM cars SKYLINE OF price MIN, speed MAX";

fn on_cars(sandbox: &Sandbox, script: &str) -> Outcome {
    sandbox.query(&["cars.csv"], script)
}

fn cars() -> Sandbox {
    Sandbox::new().with("cars.csv", CARS)
}

#[test]
fn tables_are_listed_and_described() {
    let outcome = on_cars(&cars(), "\\d\n\\d cars");
    assert!(
        outcome
            .stdout
            .starts_with("table_name,table_type\ncars,BASE TABLE\n")
            && outcome.stdout.contains("price,Int64"),
        "{outcome:?}"
    );
}

#[test]
fn a_script_includes_another_sets_the_format_and_quits() {
    let sandbox = cars()
        .with("it's.sql", "\\pset format ndjson\nSELECT 1 a;")
        .with("loop.sql", "\\i loop.sql");
    on_cars(&sandbox, "\\i it's.sql\n\\pset\n\\q\nSELECT 2")
        .prints("{\"a\":1}\nformat ndjson\nmaxrows 40\n");
    on_cars(&sandbox, "\\i loop.sql").fails_with("does it include itself?");
    on_cars(&sandbox, "\\pset format xml").fails_with("expected one of table, csv");
    on_cars(&sandbox, "\\polt").fails_with("did you mean \\plot?");
}

#[test]
fn every_example_in_the_help_runs() {
    let sandbox = Sandbox::new().with(
        "hotels.csv",
        "name,city,price,rating\nDune,Oslo,80,3.9\nPier,Oslo,120,4.7\n",
    );
    let index = sandbox.query(&[], "\\h").stdout;
    let topics = index.split([':', '.']).nth(1).unwrap().split(',');
    for topic in topics {
        let help = sandbox.query(&[], &format!("\\h {topic}")).stdout;
        let examples: Vec<_> = help
            .lines()
            .filter(|line| line.starts_with("  ") && line.ends_with(';'))
            .collect();
        let outcome = sandbox.query(&["hotels.csv"], &examples.concat());
        assert!(
            !examples.is_empty() && outcome.status == Some(0),
            "{topic}: {outcome:?}"
        );
    }
    assert!(
        sandbox
            .query(&[], "\\h sqrt")
            .stdout
            .contains("square root")
    );
    assert!(sandbox.query(&[], "\\?").stdout.contains("\\why CONDITION"));
}

#[test]
fn why_shows_the_rivals_and_their_margins() {
    let why = |condition: &str| on_cars(&cars(), &format!("{BEST}; \\why {condition}"));
    why("NAME <> 'bee'").prints(concat!(
        "why,name,price,speed,by how much\n",
        "not beaten,ant,10,100,\n",
        "beaten by 1 row,cow,30,150,\n",
        "such as,bee,20,200,\"price 10 lower, speed 50 higher\"\n",
    ));
    why("name = 'elk'").fails_with("no row that competed meets this condition");
    why("prise > 1").fails_with("did you mean price?");
    on_cars(&cars(), "\\why true").fails_with("run a query with SKYLINE OF first");
}

#[test]
fn why_agrees_with_the_skyline_on_awkward_values() {
    let values = ["", "NaN", "-0.0", "0.0", "1", "-inf"];
    let row = |id: usize| {
        format!(
            "{id},{},{},{}\n",
            values[id % 6],
            values[id * 5 / 3 % 6],
            values[id / 7]
        )
    };
    let sandbox = Sandbox::new().with(
        "t.csv",
        &format!("id,a,b,g\n{}", (0..28).map(row).collect::<String>()),
    );
    for clause in [
        "a MIN, b MAX, g DIFF",
        "a MAX NULLS LAST, b MIN NULLS FIRST, g DIFF",
    ] {
        let questions: String = (0..28).map(|id| format!("\\why id = {id}\n")).collect();
        let output = sandbox
            .query(
                &["t.csv"],
                &format!("SELECT id FROM t SKYLINE OF {clause} ORDER BY id;\n{questions}"),
            )
            .stdout;
        let winners: Vec<_> = output
            .lines()
            .skip(1)
            .take_while(|line| !line.starts_with("why"))
            .collect();
        let unbeaten: Vec<_> = output
            .lines()
            .filter_map(|line| line.strip_prefix("not beaten,")?.split(',').next())
            .collect();
        assert!(!winners.is_empty() && winners.len() < 28);
        assert_eq!(winners, unbeaten, "{clause}");
    }
}

#[test]
fn a_plot_marks_each_winner() {
    let drawing = on_cars(&cars(), &format!("{BEST}; \\plot speed (price * 2)")).stdout;
    assert!(
        drawing.starts_with("2 of 3 rows are on the skyline\n(price * 2)\n")
            && drawing.contains("speed (MAX)"),
        "{drawing}"
    );
    assert_eq!(drawing.matches('●').count(), 2);
    on_cars(&cars(), &format!("{BEST}; \\plot name price"))
        .fails_with("an axis needs numbers or dates");
    on_cars(&cars(), &format!("{BEST}; \\plot price speed a.gif")).fails_with("FILE.svg");
}

#[test]
fn a_picture_has_a_colour_for_each_group_and_labels_that_stay_text() {
    let sandbox = Sandbox::new().with(
        "t.csv",
        "x,y,g\n1,1,<script>&\x1b\n2,2,<script>&\x1b\n1e300,-1,b\n3,3,b\n",
    );
    let outcome = sandbox.query(
        &["t.csv"],
        "SELECT * FROM t SKYLINE OF x MIN, y MIN, g DIFF;\n\\plot 'a b.svg'\n\\plot x y a.png",
    );
    assert!(
        outcome
            .stderr
            .contains("1 of the skyline's rows are not drawn"),
        "{outcome:?}"
    );
    let svg = fs::read_to_string(sandbox.path("work/a b.svg")).unwrap();
    assert!(
        svg.contains("&lt;script&gt;&amp;\\u001b")
            && !svg.contains("<script")
            && svg.contains("#0072B2")
            && svg.contains("#D55E00"),
        "{svg}"
    );
    assert!(
        fs::read(sandbox.path("work/a.png"))
            .unwrap()
            .starts_with(b"\x89PNG")
    );
}

#[test]
fn why_does_not_answer_for_an_earlier_query() {
    let skyline = "SELECT * FROM cars SKYLINE OF price MIN";
    let script = format!("{skyline}; {skyline} EMIT CHANGES;\n\\why price = 20");
    Sandbox::new()
        .with("cars.csv", CARS)
        .query(&["cars.csv"], &script)
        .fails_with("had EMIT CHANGES");
}

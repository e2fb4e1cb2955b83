//! Columns in any letter case, and advice on names that are wrong.

use crate::harness::Sandbox;

fn sandbox() -> Sandbox {
    Sandbox::new()
        .with("a.csv", "ID,Name,Price,Min\n1,x,5,2\n2,y,3,1\n")
        .with("b.csv", "ID,Ärger,twin,TWIN,Pair,PAIR\n2,7,1,2,3,4\n")
}

#[test]
fn an_unquoted_name_finds_its_column_in_any_case() {
    for (sql, expected) in [
        (
            "SELECT name FROM a WHERE PRICE < 9 SKYLINE OF price MIN, min MIN",
            "Name\ny\n",
        ),
        (
            "SELECT a.name FROM a ORDER BY a.price STOP AFTER 1",
            "Name\ny\n",
        ),
        (
            "SELECT name, sum(price) AS price FROM a GROUP BY name HAVING max(id) > 1 ORDER BY price",
            "Name,price\ny,3\n",
        ),
        ("SELECT ärger FROM a JOIN b USING (id)", "Ärger\n7\n"),
        (
            "SELECT * EXCLUDE (id, price, min) FROM a WHERE id IN (SELECT id FROM b)",
            "Name\ny\n",
        ),
        (
            "SELECT name FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.id = a.id)",
            "Name\ny\n",
        ),
        ("SELECT twin FROM b", "twin\n1\n"),
        (
            "SELECT -price AS price FROM a ORDER BY price",
            "price\n-5\n-3\n",
        ),
        (
            "SELECT -price AS price FROM a SKYLINE OF price MIN",
            "price\n-5\n",
        ),
        (
            "SELECT 0 - max(price) price FROM a GROUP BY id ORDER BY price",
            "price\n-5\n-3\n",
        ),
        (
            "SELECT (SELECT 7) n, \"Name\" FROM a ORDER BY (price)",
            "n,Name\n7,y\n7,x\n",
        ),
    ] {
        sandbox().query(&["a.csv", "b.csv"], sql).prints(expected);
    }
}

#[test]
fn a_wrong_name_gets_its_place_and_a_suggestion() {
    for (sql, expected) in [
        ("SELECT pair FROM b", "no column named pair"),
        ("SELECT \"price\" FROM a", "did you mean \"Price\"?"),
        (
            "SELECT id, name, prise FROM a",
            "1 | SELECT id, name, prise FROM a\n  |                  ^^^^^\nhelp: did you mean \"Price\"?",
        ),
        (
            "CREATE VIEW cars AS SELECT 1; SELECT * FROM carz",
            "did you mean cars?",
        ),
        ("SELECT * FROM 'a.cvs'", "did you mean 'a.csv'?"),
        (
            "SELECT * FROM a SKYLNE OF price MIN",
            "did you mean SKYLINE?",
        ),
        ("SELCT 1", "did you mean SELECT?"),
    ] {
        sandbox()
            .query(&["a.csv", "b.csv"], sql)
            .fails_with(expected);
    }
}

//! Files as people really save them.

use crate::common::{DISC, Folder, converged, parsed};
use multi_transnet::{Cases, Export, PointSet, Problem, Sampling};

fn utf16(text: &str) -> Vec<u8> {
    "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

#[test]
fn every_spelling_of_a_table_gives_the_same_points() {
    let (folder, solution) = (Folder::new(), converged(&parsed(DISC)));
    let table = |bytes: &[u8]| {
        let (mut export, mut out) = (Export::default(), Vec::new());
        export.sampling = Sampling::Points(PointSet::read(folder.write("points.csv", bytes), 2)?);
        solution.write_csv(&mut out, &export).map(|_| String::from_utf8(out).unwrap())
    };
    let clean = table(b"x,y\n0.25,-0.5\n1,0\n").unwrap();
    let value = clean.strip_prefix("x,y,u\n0.25,-0.5,").and_then(|rest| rest.lines().next()?.parse::<f64>().ok());
    assert!(value.is_some_and(|value| (value - 0.15).abs() < 1e-5), "{clean}");
    let spellings = [
        "0.25,-0.5\n1,0",
        "\u{feff}X,Y\r\n0.25,-0.5\r\n\r\n1,0\r\n,\r\n",
        "x;y\n0,25;-0,5\n1;0\n",
        "0,25;−0,5;\r1;0;\r",
        "y\tx\n-0.5\t0.25\n0\t1\n",
        "Probes of x and y, run 7\n\nname,x (m),y (m),note\nA,0.25,-0.5,\"near, left\"\nB,1,0\n",
        "sep=;\neast;north\n2,5e-1;-0,5\n1;0\n",
        "# x y\n 0.25   -0.5\n 1  0\n",
        "\"0,25\",\"-0,5\"\n\"1\",\"0\"\n",
        "0.25, -0.5\n1, 0\n",
        "x,y\nmm,mm\n0.25,-0.5\n# halfway\n1,0\n",
        "Survey 12\nA,0.25,-0.5\nB,1,0\n",
        ",x,y\n0,0.25,-0.5\n1,1,0\n",
    ];
    for bytes in spellings
        .iter()
        .flat_map(|text| [text.as_bytes().to_vec(), utf16(text)])
        .chain([b"x \xb5m,y \xb5m\n0.25,-0.5\n1,0\n".to_vec()])
    {
        assert_eq!(
            table(&bytes).map_err(|error| error.to_string()).as_ref(),
            Ok(&clean),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
    let faults = [
        ("0,25,-0,5\n", "semicolons"),
        ("x,y\n0,25,-0,5\n", ":2: this row has 4 cells"),
        ("x;y\n1.250;0,5\n", "thousands"),
        ("0.25,-O.5\n1,0\n", ":1: expected a number for y"),
        ("x,y\n1,0\n2\n", ":3: expected a number for y, found nothing"),
        ("x,y\n", "no points"),
        ("x,y\n#DIV/0!,0\n1,0\n", ":2:"),
    ];
    for (text, words) in faults {
        let message = table(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn cases_are_read_alike() {
    let (folder, problem) = (Folder::new(), parsed(DISC));
    let cases = |text: &str| Cases::read(folder.write("cases.csv", text), &problem);
    for text in ["contrast,field\n2.5,pi/2\n", "My cases\r\n\r\nContrast;FIELD\r\n2,5;pi/2\r\n"] {
        assert_eq!(cases(text).unwrap().get(0).unwrap(), [("contrast", "2.5"), ("field", "pi/2")]);
    }
    assert_eq!(cases("contrast\n2,5\n3\n").unwrap().get(0).unwrap(), [("contrast", "2.5")]);
    assert!(cases("contrast,feild\n1,2\n").unwrap_err().to_string().contains("`feild`"));
    assert!(cases("contrast,field\n1,2\n4%,2\n").unwrap_err().to_string().contains("cases.csv:3: `4%`"));
    for (text, doubts) in [("1.000;1", 1), ("1,000\t1", 1), ("1.000\t1", 0), ("1,000;1", 0), ("1.000;0.5", 0)] {
        let header = if text.contains(';') { "contrast;field" } else { "contrast\tfield" };
        assert_eq!(cases(&format!("{header}\n{text}\n")).unwrap().warnings().len(), doubts, "{text}");
    }
}

#[test]
fn a_problem_file_is_read_in_any_encoding() {
    let (folder, text) = (Folder::new(), DISC.replace("its", "± its"));
    let legacy = text.chars().map(|c| c as u8).collect();
    for bytes in [utf16(&text), format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(), legacy] {
        assert_eq!(
            Problem::read(folder.write("saved.toml", bytes)).unwrap().title(),
            Some("A <disc> & ± its \"field\"")
        );
    }
}

#[test]
fn remarks_units_and_totals_are_not_taken_for_cases() {
    let (folder, problem) = (Folder::new(), parsed(DISC));
    let tables = [
        ("contrast,Remarks\n2,first try\n3,\n", 2, "`Remarks`"),
        ("contrast,field\nW/(m K),V/m\n2,1\n3,1\n", 2, "units"),
        ("name,contrast\n\"two\nlines\",2\nb,3\n", 2, ""),
        ("name,contrast\na,2\nb,3\nTotal,5\n", 3, "Total"),
    ];
    for (text, count, words) in tables {
        let cases = Cases::read(folder.write("cases.csv", text), &problem).unwrap();
        assert_eq!((cases.count(), cases.get(0).unwrap()[0]), (count, ("contrast", "2")), "{text}");
        assert!(cases.warnings().concat().contains(words) && cases.warnings().is_empty() == words.is_empty(), "{text}");
    }
}

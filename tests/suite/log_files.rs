//! Logs as people save them.

use lqr_pi::ndarray::array;
use lqr_pi::{Column, DecimalMark, Error, LogReader, Moments, Result, Transitions, learn};

use crate::common::*;

const CLEAN: &str = "t,T1,T2,Q1\n0,20.5,-1.25,40\n1,21,0.5,35\n2,21.25,1e-2,50\n";

fn reader() -> LogReader {
    LogReader::new(["T1", "T2"], ["Q1"])
}

fn expected() -> Transitions {
    Transitions::from_trajectory(&array![[20.5, -1.25], [21.0, 0.5], [21.25, 0.01]], &array![[40.0], [35.0]])
        .unwrap()
}

/// The line, the column and the message.
fn failure(reader: &LogReader, text: impl AsRef<[u8]>) -> (usize, Option<usize>, String) {
    match reader.read(text.as_ref()) {
        Err(Error::Log { line, column, reason, .. }) => (line, column, reason),
        other => panic!("{other:?}"),
    }
}

fn variants() -> Vec<String> {
    let with_notes = |note: &str| CLEAN.replace('\n', &format!(",{note}\n")).replacen(note, "note", 1);
    vec![
        CLEAN.into(),
        CLEAN.trim_end().into(),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(',', "   ").replace('\n', " \n "),
        CLEAN.replace(',', " ").replace('.', ","),
        CLEAN.replace(',', " , "),
        format!("\"{}\"", CLEAN.trim_end().replace(',', "\",\"").replace('.', ",").replace('\n', "\"\n\"")),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,,\n# pause\n"),
        CLEAN.replace("-1", "−1"),
        format!("\u{feff}{CLEAN}"),
        format!("# {CLEAN}"),
        format!("Test of T1 and T2 under Q1\nRate,1\n% T1 T2 Q1 are below\n\n{CLEAN}"),
        CLEAN.replace("Q1\n", "Q1\ns,°C,°C,%\n"),
        CLEAN.replace("T1,T2,Q1", " t 1 ,t2 (°C),\"Q1\n[%]\""),
        with_notes("\"open, then\nshut\""),
        with_notes("5\" pipe"),
    ]
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    for text in variants() {
        let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
            format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
        };
        let mut encodings = vec![
            text.clone().into_bytes(),
            utf16(u16::to_le_bytes, "\u{feff}"),
            utf16(u16::to_be_bytes, "\u{feff}"),
            utf16(u16::to_le_bytes, ""),
        ];
        encodings.extend(text.chars().map(u8::try_from).collect::<Result<Vec<u8>, _>>());
        for bytes in encodings {
            let read =
                reader().time("t").read(&bytes[..]).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!(read.0, expected(), "{text:?}");
        }
        let by_index = LogReader::new([1, 2], [3])
            .read(text.as_bytes())
            .unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(by_index.0, expected(), "{text:?}");
    }
}

#[test]
fn columns_are_found_without_a_header_in_windows_1252_and_with_spaces() -> Result<()> {
    assert_eq!(LogReader::new([1, 2], [3]).read(CLEAN.split_once('\n').unwrap().1.as_bytes())?.0, expected());
    let (data, summary) =
        LogReader::new(["kühler"], [Column::Index(1)]).read(&b"K\xfchler;\x80\n1;2\n3;4\n"[..])?;
    assert_eq!((data.rows(), summary.input_names()[0].as_str()), (1, "€"));
    assert_eq!(
        LogReader::new(["oven temp"], ["heater"])
            .read(&b"Oven temp   Heater\n  1   2\n  3   4\n"[..])?
            .0
            .next_states()[(0, 0)],
        3.0
    );
    Ok(())
}

#[test]
fn what_cannot_be_read_is_named_with_its_place() {
    let place = |text: String| {
        let (line, column, _) = failure(&reader(), text);
        (line, column)
    };
    assert_eq!(place(CLEAN.replace("0.5,35", "0.5,abc")), (3, Some(4)));
    assert_eq!(place(CLEAN.replace('\n', "\r\r\n").replace("21,", "inf,")), (3, Some(2)));
    assert_eq!(place(CLEAN.replace("21,", ",")), (3, Some(2)));
    assert_eq!(place(CLEAN.replace("t,", "T1,")), (1, Some(2)));
    assert_eq!(place(CLEAN.replace("21.25", "21,25")), (4, None));
    assert_eq!(place(CLEAN.replace(",35", "")), (3, None));
    assert_eq!(place(CLEAN.replace(',', ";").replace("21.25", "21,25")), (4, Some(2)));
    assert_eq!(place(format!("{CLEAN}Total,62.75,-0.74,125\n")), (5, Some(1)));
    assert_eq!(place(CLEAN.replace("40\n", "\"40\n")), (2, None));
    assert_eq!(place(format!("{CLEAN}{}", "9".repeat(LogReader::MAX_LINE_LENGTH + 1))), (5, None));
    let missing = failure(&reader(), format!("A title\n{}", CLEAN.replace("T2", "T3")));
    assert_eq!(
        missing,
        (2, None, r#"there is no column "T2"; those present are "t", "T1", "T3", "Q1""#.into())
    );
    assert_refused!(reader().read(std::io::repeat(b'x')), Error::Log { line: 1, .. });
    assert_refused!(reader().read(&b""[..]), Error::Log { .. });
    assert_refused!(reader().read_file("no such file"), Error::Io { .. });
    assert_refused!(LogReader::new(["T1"], ["t1"]).read(CLEAN.as_bytes()), Error::Invalid { .. });
}

#[test]
fn a_mark_that_may_separate_thousands_must_be_stated() -> Result<()> {
    let (text, reader) = ("x\tu\n999\t1\n1,250\t2\n", LogReader::new(["x"], ["u"]));
    assert!(matches!(failure(&reader, text), (3, Some(1), reason) if reason.contains("ambiguous")));
    assert_eq!(reader.decimal_mark(DecimalMark::Comma).read(text.as_bytes())?.0.next_states()[(0, 0)], 1.25);
    Ok(())
}

#[test]
fn rows_that_were_not_adjacent_are_never_joined() -> Result<()> {
    let pairs = |reader: LogReader, middle: &str| -> Result<Vec<(f64, f64)>> {
        let text = format!("x,u,t,run\n1,0,0,a\n2,0,1,a\n{middle}4,0,3,a\n5,0,4,a\n");
        let data = reader.read(text.as_bytes())?.0;
        Ok(data.states().iter().copied().zip(data.next_states().iter().copied()).collect())
    };
    let (reader, parted) = (LogReader::new(["x"], ["u"]), [(1.0, 2.0), (4.0, 5.0)]);
    for middle in [",0,2,a\n", "3,NaN,2,a\n", "#N/A,0,2,a\n"] {
        assert_refused!(pairs(reader.clone(), middle), Error::Log { line: 4, .. });
        assert_eq!(pairs(reader.clone().skip_missing(true), middle)?, parted);
    }
    assert_eq!(pairs(reader.clone(), "#3,0,2,a\n")?, parted);
    assert_eq!(pairs(reader.clone().time("t"), "")?, parted);
    assert_eq!(pairs(reader.clone().time("t").period(2.0), "")?.len(), 3);
    assert_eq!(pairs(reader.episode("run"), "3,0,2,b\n")?, parted);
    Ok(())
}

#[test]
fn clock_times_reveal_gaps_across_a_leap_day_and_a_zone() -> Result<()> {
    let times = [
        "2024-02-29 23:59:58",
        "2024-02-29T23:59:59.0Z",
        "2024-03-01T01:00:00+01:00",
        "2024-03-01 00:00:05",
        "2024-03-01 00:00:06",
    ];
    let text = times.iter().fold("t,x,u\n".to_owned(), |text, time| text + time + ",1,2\n");
    let summary = LogReader::new(["x"], ["u"]).time("t").read(text.as_bytes())?.1;
    assert_eq!((summary.transitions(), summary.gaps(), summary.period()), (3, 1, Some(1.0)));
    Ok(())
}

#[test]
fn streaming_equals_reading() -> Result<()> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/simulated_heater.csv");
    let ((data, summary), streamed) =
        (reader().time("time").read_file(path)?, reader().time("time").stream_file(path)?);
    let cost = lqr_pi::Cost::new(&eye(2), &diag(&[0.01]))?;
    assert_eq!((&summary, summary.transitions()), (&streamed.1, 599));
    assert_close(
        learn(&streamed.0, &cost)?.gain(),
        learn(&Moments::from_transitions(&data)?, &cost)?.gain(),
        1e-8,
    );
    Ok(())
}

#[test]
fn damaged_files_never_panic_or_gain_rows() {
    let (mut random, variants) = (Random::new(1), variants());
    let noise = b"\"\n\r,;\t #.-:e0\0\xff\xfe";
    for round in 0..1500 {
        let mut bytes = variants[round % variants.len()].clone().into_bytes();
        for _ in 0..1 + round % 3 {
            let at = random.uniform(0.0, bytes.len() as f64) as usize;
            bytes[at] = noise[random.uniform(0.0, noise.len() as f64) as usize];
        }
        let rows = reader().time("t").skip_missing(true).read(&bytes[..]).map_or(0, |read| read.0.rows());
        assert!(rows <= 2, "{}", String::from_utf8_lossy(&bytes));
    }
}

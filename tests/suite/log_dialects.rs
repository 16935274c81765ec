//! One table in many dialects, and what a time column shows.

use lqr_pi::ndarray::{Array2, s};
use lqr_pi::{Column, DateOrder, Error, LogReader, LogSummary, Result, Transitions};

use crate::common::*;

fn reader() -> LogReader {
    LogReader::new(["y"], ["u"]).time("t")
}

fn with_times(times: impl IntoIterator<Item: ToString>) -> String {
    let rows = times.into_iter().enumerate().map(|(k, time)| format!("{};{};{k}\n", time.to_string(), k % 7));
    format!("t;u;y\n{}", rows.collect::<String>())
}

fn summary(reader: LogReader, text: &str) -> Result<LogSummary> {
    Ok(reader.read(text.as_bytes())?.1)
}

#[track_caller]
fn assert_says(reader: LogReader, text: &str, words: &str) {
    let error = summary(reader, text).unwrap_err();
    assert!(matches!(error, Error::Log { .. }) && error.to_string().contains(words), "{error}");
}

/// A random table, written in a random dialect, with a reader for it.
fn written(seed: u64) -> (Transitions, Vec<u8>, LogReader) {
    let mut random = Random::new(seed);
    let rows = random.uniform(6.0, 300.0) as usize;
    let table = (random.matrix(rows, 2) * 1e5).mapv(|x| (x.round() + 0.5) / 1e3);
    let mut pick = |count: usize| random.uniform(0.0, count as f64) as usize;
    let delimiter = [",", ", ", ";", "\t", " ", "   ", "|"][pick(7)];
    let (spaced, comma) = (delimiter.starts_with(' '), !delimiter.starts_with(',') && pick(3) == 0);
    let (notation, clock) = (pick(3), pick(if spaced { 4 } else { 8 }));
    let number = |x: f64| {
        let text = [format!("{x}"), format!("{x:.6}"), format!("{x:+e}")][notation].clone();
        if comma { text.replace('.', ",") } else { text }
    };
    // Every ten minutes, from midnight on 4 March.
    let time = |k: usize| {
        let (day, hour, minute) = (4 + k / 144, k / 6 % 24, k % 6 * 10);
        match clock {
            0 => k.to_string(),
            1 => format!("{}", 1_930_000_000_000_000_000 + 20_000_000 * k),
            2 => format!("{hour:02}:{minute:02}:00"),
            3 => format!("2031-03-{day:02}T{hour:02}:{minute:02}"),
            4 => format!("{day:02}.03.2031 {hour:02}:{minute:02}:00.000"),
            5 if k.is_multiple_of(144) => format!("3/{day}/2031"),
            5 => format!("3/{day}/2031 {hour}:{minute:02}"),
            6 => format!(
                "3/{day}/31 {}:{minute:02}:00 {}",
                (hour + 11) % 12 + 1,
                if hour < 12 { "AM" } else { "PM" }
            ),
            _ => format!("{day:02}-Mar-2031 {hour:02}:{minute:02}:00 +01:00"),
        }
    };
    let line = |cells: &[&str]| cells.join(delimiter);
    let mut data: Vec<String> =
        (0..rows).map(|k| line(&[&time(k), &number(table[(k, 0)]), &number(table[(k, 1)])])).collect();
    let (header, mut by_name, mut by_index) = (line(&["t", "u", "y"]), Some(["t", "u", "y"]), true);
    let mut head = vec![header.clone()];
    match pick(12) {
        0 => (head, by_name) = (vec![], None),
        1 => (head, by_name) = (vec![line(&["Samples", "120", "120"])], None),
        2 if !spaced => (head, by_name) = (vec![line(&["", "0", "1"])], None),
        3 => {
            (head, by_name) = (
                vec![line(&["x-axis", "1", "2"]), line(&["second", "Volt", "Volt"])],
                Some(["x-axis", "1", "2"]),
            )
        }
        4 => (head, by_name) = (vec![format!("%{header}")], Some(["%t", "u", "y"])),
        5 => head = vec!["# t, u, y".into()],
        6 if !spaced => {
            (head, by_name) = (vec![line(&["t (s)", "u[0] (V)", "y[0] (°C)"])], Some(["t", "u[0]", "y[0]"]))
        }
        7 => {
            (head, by_index) = (vec![line(&["\"t\"", "\"u\"", "\"y\""])], false);
            data.iter_mut().enumerate().for_each(|(k, row)| *row = line(&[&format!("\"{}\"", k + 1), row]));
        }
        8 if clock < 2 => {
            head = vec!["Rig ready".into()];
            for row in &mut data {
                let cells: Vec<_> = row
                    .split(delimiter)
                    .zip(["t", "u", "y"])
                    .map(|(cell, name)| format!("{name}: {cell}"))
                    .collect();
                *row = cells.join(delimiter);
            }
        }
        9 => {
            head = vec![
                line(&["Channels", "2", ""]),
                line(&["Samples", "60", "60"]),
                "***End_of_Header***".into(),
                header,
            ];
            data.splice(rows / 2..rows / 2, head.clone());
        }
        10 => {
            head.insert(0, "Rig ready".into());
            data.splice(rows / 2..rows / 2, ["\0\0Rig ready".into(), header]);
        }
        _ => (),
    }
    let stamp = if !spaced && pick(4) == 0 { "11:00:00.250 -> " } else { "" };
    let end = ["\n", "\r\n", "\r"][pick(3)];
    let mut text: String = head.iter().chain(&data).map(|row| format!("{stamp}{row}{end}")).collect();
    if pick(4) == 0 {
        text +=
            &format!("{stamp}{}", &data[data.len() - 1][..data[data.len() - 1].find(delimiter).unwrap() + 1]);
    }
    let bytes = match pick(5) {
        0 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    };
    let [t, u, y] = match by_name {
        Some(names) if !by_index || pick(2) == 0 => names.map(Column::from),
        _ => [0, 1, 2].map(Column::from),
    };
    let expected =
        Transitions::from_trajectory(&table.slice(s![.., 1..]), &table.slice(s![.., ..1])).unwrap();
    (expected, bytes, LogReader::new([y], [u]).time(t))
}

#[test]
fn a_table_comes_back_from_every_dialect() {
    for seed in 0..cases(600) {
        let (expected, bytes, reader) = written(seed);
        let start = String::from_utf8_lossy(&bytes[..bytes.len().min(400)]).replace('\0', "");
        let read = reader
            .read(&bytes[..])
            .unwrap_or_else(|error| panic!("seed {seed}: {error}\n{reader:?}\n{start}"));
        assert!(
            read.0 == expected,
            "seed {seed}: {} of {} rows\n{reader:?}\n{start}",
            read.0.rows(),
            expected.rows()
        );
    }
}

#[test]
fn damage_never_panics_or_adds_many_rows() {
    let noise = "\"\n\r,;\t #.-:=e0\0/T°−{[(".as_bytes();
    for seed in 0..cases(600) {
        let ((expected, mut bytes, reader), mut random) = (written(seed), Random::new(!seed));
        bytes.truncate(random.uniform(1.0, 1500.0) as usize);
        for _ in 0..1 + seed % 9 {
            let (at, byte) = (
                random.uniform(0.0, bytes.len() as f64) as usize,
                noise[random.uniform(0.0, noise.len() as f64) as usize],
            );
            if seed % 2 == 0 { bytes[at] = byte } else { bytes.insert(at, byte) }
        }
        let rows = reader.skip_missing(seed % 3 == 0).record(&bytes[..]).map_or(0, |read| read.0.rows());
        assert!(rows <= expected.rows() + 3, "seed {seed}");
    }
}

#[test]
fn jitter_passes_and_is_reported() -> Result<()> {
    let mut random = Random::new(1);
    let found = summary(reader(), &with_times((0..3000).map(|k| f64::from(k) + random.uniform(-0.2, 0.2))))?;
    assert!(found.gaps() == 0 && (0.3..0.45).contains(&found.jitter()), "{found:?}");
    Ok(())
}

#[test]
fn a_change_of_rate_is_refused_until_the_period_is_stated() -> Result<()> {
    for (first, step) in [(300, 0.1), (300, 0.5), (60, 0.75), (400, 1.3), (50, 3.0)] {
        let text = with_times(
            (0..first + 200).map(|k| f64::from(k.min(first)) + step * f64::from(k - k.min(first))),
        );
        assert_says(reader(), &text, "`period`");
        assert_eq!(summary(reader().period(1.0), &text)?.transitions(), first as u64, "{step}");
    }
    Ok(())
}

#[test]
fn rows_that_share_a_time_are_repeats_or_a_coarse_clock_or_refused() -> Result<()> {
    let twice: String = with_times(0..400).lines().skip(1).map(|row| format!("{row}\n{row}\n")).collect();
    let found = summary(reader(), &format!("t;u;y\n{twice}"))?;
    assert_eq!((found.transitions(), found.repeated_rows(), found.gaps()), (399, 400, 0));
    let coarse =
        summary(reader(), &with_times((0..900).filter(|k| !(500..530).contains(k)).map(|k| k / 10)))?;
    assert_eq!((coarse.transitions(), coarse.gaps(), coarse.period()), (868, 1, Some(0.1)));
    let mut random = Random::new(2);
    let bursts = (0..100).flat_map(|k| vec![k; random.uniform(1.0, 7.0) as usize]);
    assert_says(reader(), &with_times(bursts), "same time");
    let extra = summary(reader(), &with_times([0.0, 1.0, 2.0, 2.2, 3.0, 4.0, 5.0]))?;
    assert_eq!((extra.transitions(), extra.gaps()), (5, 1));
    Ok(())
}

#[test]
fn day_and_month_are_settled_by_the_data_or_by_the_caller() -> Result<()> {
    let period = |reader: LogReader, last: usize| {
        Ok::<_, Error>(
            summary(reader, &with_times((1..=last).map(|day| format!("{day:02}/03/2031"))))?.period(),
        )
    };
    assert_eq!(period(reader(), 20)?, Some(86_400.0));
    assert!(period(reader(), 10).unwrap_err().to_string().contains("`date_order`"));
    assert_eq!(period(reader().date_order(DateOrder::MonthFirst), 10)?, Some(31.0 * 86_400.0));
    assert_says(reader(), &with_times(["2031-02-27", "2031-02-28", "2031-02-29"]), "2031-02-29");
    assert_says(reader(), &with_times(["13/01/2031", "01/14/2031"]), "does not exist");
    assert_eq!(summary(reader(), &with_times(["23:59:59", "24:00:00", "24:00:01"]))?.transitions(), 2);
    Ok(())
}

#[test]
fn what_is_not_a_table_of_samples_is_named() -> Result<()> {
    let (named, numbers) = (|| LogReader::new(["y"], ["u"]), "1.5,2.5,3.5,".repeat(20));
    assert_says(named(), "{\"u\": [1, 2], \"y\": [3, 4]}", "JSON");
    assert_says(named(), "{\"u\":1,\"y\":2}\n{\"u\":1,\"y\":2}\n", "JSON");
    assert_says(named(), &format!("u,{numbers}\ny,{numbers}\n"), "one signal a row");
    assert_says(named(), "time,tag,value\n0,u,1.5\n0,y,2.5\n1,u,1.5\n1,y,2.5\n", "one signal a row");
    assert_says(LogReader::new([1], [0]), &format!("{numbers}1\n{numbers}1\n"), "one signal a row");
    assert_says(named(), "u,y[0],y[1]\n1,2,3\n", "\"y[1]\" has index 2");
    assert_says(named(), "u,y\n1,2\n3,4\ny,u\n5,6\n", "another order");
    let counts = format!("0,1\n{}", "512,17\n".repeat(9));
    assert_says(LogReader::new([1], [0]), &counts, "`first_line`");
    assert_eq!(summary(LogReader::new([1], [0]).first_line(1), &counts)?.transitions(), 9);
    assert_eq!(summary(LogReader::new([1], [0]).first_line(2), &counts)?.transitions(), 8);
    Ok(())
}

#[test]
fn gaps_part_the_episodes_of_a_recording() -> Result<()> {
    let text = with_times([0, 1, 2, 3, 4, 9, 20, 21, 22]).replace("2;2;2", "2;2;Bad Input");
    let recording = reader().skip_missing(true).record(text.as_bytes())?.0;
    assert_eq!(recording.episodes(), [0..2, 2..4, 4..7]);
    assert_eq!(
        recording.outputs(),
        &*Array2::from_shape_vec((7, 1), vec![0., 1., 3., 4., 6., 7., 8.]).unwrap()
    );
    let fixed: String = (0..20).map(|k| format!("{k};0.500;2.125\n")).collect();
    assert_eq!(summary(reader(), &format!("t;u;y\n{fixed}20;1.000;2.1"))?.transitions(), 19);
    assert_eq!(summary(reader(), &format!("t;u;y\n{fixed}20;1.000;2.125"))?.transitions(), 20);
    Ok(())
}

#[test]
fn months_may_be_written_out() -> Result<()> {
    let days = ["29 September 2024", "30 September 2024", "1 October 2024", "2 October 2024"];
    assert_eq!(summary(reader(), &with_times(days))?.period(), Some(86_400.0));
    Ok(())
}

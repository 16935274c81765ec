//! Output controllers. Version 2 of their format is version 1 with one more field at its end.

use std::fmt;

use ndarray::{Array1, aview1};
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    StoredLimits, StoredMatrix, from_limits, from_rows, shaped, shaped_or_empty, to_limits, to_rows,
};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::runtime::output_feedback::{LawMatrices, RunningSums};
use crate::runtime::{ControlLaw, OutputFeedback};

const FIELDS: &[&str] = &[
    "version",
    "a",
    "b",
    "c",
    "d",
    "b_r",
    "d_r",
    "windup",
    "output_point",
    "input_point",
    "set_point",
    "for_feedthrough",
    "running",
];

#[derive(Serialize, Deserialize)]
#[serde(rename = "OutputFeedback", deny_unknown_fields)]
struct LawRecord {
    version: LawVersion,
    a: StoredMatrix,
    b: StoredMatrix,
    c: StoredMatrix,
    d: StoredMatrix,
    b_r: StoredMatrix,
    d_r: StoredMatrix,
    windup: StoredMatrix,
    output_point: Vec<f64>,
    input_point: Vec<f64>,
    set_point: Vec<f64>,
    for_feedthrough: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    running: Option<RunningRecord>,
}

/// It is checked as soon as it is read, so that a later format is named as such whatever its fields.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
struct LawVersion(u32);

impl TryFrom<u32> for LawVersion {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        let unknown =
            || format!("the data have format version {version}, and this release reads versions 1 and 2");
        matches!(version, 1 | 2).then_some(Self(version)).ok_or_else(unknown)
    }
}

impl From<LawVersion> for u32 {
    fn from(version: LawVersion) -> Self {
        version.0
    }
}

/// What version 2 adds.
#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RunningRecord {
    period: Option<f64>,
    lower: StoredLimits,
    upper: StoredLimits,
    rates: StoredLimits,
    held: Vec<usize>,
    b_v: StoredMatrix,
    d_v: StoredMatrix,
    disturbance_point: Vec<f64>,
    predictor: Option<StoredMatrix>,
    sums: Option<SumsRecord>,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SumsRecord {
    outputs: Vec<usize>,
    effects: StoredMatrix,
    steady: StoredMatrix,
}

impl RunningRecord {
    fn of(law: &OutputFeedback) -> Self {
        let matrices = &law.matrices;
        let sums = |sums: &RunningSums| SumsRecord {
            outputs: sums.outputs.clone(),
            effects: to_rows(&sums.effects),
            steady: to_rows(&sums.steady),
        };
        Self {
            period: law.period(),
            lower: to_limits(law.input_limits().0),
            upper: to_limits(law.input_limits().1),
            rates: to_limits(law.rate_limits()),
            held: matrices.held.clone(),
            b_v: to_rows(&matrices.b_v),
            d_v: to_rows(&matrices.d_v),
            disturbance_point: matrices.disturbance_point.to_vec(),
            predictor: matrices.predictor.as_ref().map(|predictor| to_rows(predictor)),
            sums: matrices.sums.as_ref().map(sums),
        }
    }

    /// That of a law of version 1.
    fn plain(states: usize, inputs: usize, outputs: usize) -> Self {
        Self {
            period: None,
            lower: vec![None; inputs],
            upper: vec![None; inputs],
            rates: vec![None; inputs],
            held: (0..outputs).collect(),
            b_v: vec![Vec::new(); states],
            d_v: vec![Vec::new(); inputs],
            disturbance_point: Vec::new(),
            predictor: None,
            sums: None,
        }
    }
}

impl LawRecord {
    /// In version 1 if that can hold it, so that earlier releases can read it too.
    fn of(law: &OutputFeedback) -> Self {
        let plain = RunningRecord::plain(law.a().nrows(), law.d().nrows(), law.d().ncols());
        let running = Some(RunningRecord::of(law)).filter(|running| *running != plain);
        Self {
            version: LawVersion(if running.is_some() { 2 } else { 1 }),
            a: to_rows(law.a()),
            b: to_rows(law.b()),
            c: to_rows(law.c()),
            d: to_rows(law.d()),
            b_r: to_rows(law.b_r()),
            d_r: to_rows(law.d_r()),
            windup: to_rows(law.anti_windup()),
            output_point: law.output_point().to_vec(),
            input_point: law.input_point().to_vec(),
            set_point: law.target.to_vec(),
            for_feedthrough: law.matrices.for_feedthrough,
            running,
        }
    }

    fn load(self) -> Result<OutputFeedback> {
        if self.running.is_some() != (self.version == LawVersion(2)) {
            return Err(Error::invalid("running", "version 2 must have this field, and version 1 must not"));
        }
        let (a, b) = (from_rows("a", &self.a)?, from_rows("b", &self.b)?);
        let (c, d) = (from_rows("c", &self.c)?, from_rows("d", &self.d)?);
        let (states, (inputs, outputs)) = (a.nrows(), d.dim());
        let plain = OutputFeedback::new(&a, &b, &c, &d)?
            .with_anti_windup(&from_rows("windup", &self.windup)?)?
            .with_operating_point(&aview1(&self.output_point), &aview1(&self.input_point))?;
        plain.check_plant(outputs, inputs, self.for_feedthrough)?;

        let running = self.running.unwrap_or_else(|| RunningRecord::plain(states, inputs, outputs));
        check::indices("held", &running.held, outputs)?;
        let (held, disturbances) = (running.held.len(), running.disturbance_point.len());
        let disturbance_point = Array1::from(running.disturbance_point);
        check::vector("disturbance_point", &disturbance_point, disturbances)?;
        let predictor =
            |rows: StoredMatrix| shaped("predictor", &rows, (outputs, states + inputs + disturbances));
        let sums = |record: SumsRecord| -> Result<RunningSums> {
            let count = check::count("the sums", record.outputs.len(), states)?;
            check::indices("the sums' outputs", &record.outputs, outputs)?;
            let effects = shaped("the sums' effects", &record.effects, (inputs, count))?;
            Ok(RunningSums {
                steady: shaped("the sums' steady values", &record.steady, (count, held))?,
                effects,
                outputs: record.outputs,
            })
        };
        let law = LawMatrices {
            b_r: shaped_or_empty("b_r", &self.b_r, (states, held))?,
            d_r: shaped_or_empty("d_r", &self.d_r, (inputs, held))?,
            held: running.held,
            b_v: shaped_or_empty("b_v", &running.b_v, (states, disturbances))?,
            d_v: shaped_or_empty("d_v", &running.d_v, (inputs, disturbances))?,
            disturbance_point,
            for_feedthrough: self.for_feedthrough,
            predictor: running.predictor.map(predictor).transpose()?,
            sums: running.sums.map(sums).transpose()?,
            ..plain.matrices
        }
        .into_law()?
        .with_input_limits(
            &from_limits(&running.lower, f64::NEG_INFINITY),
            &from_limits(&running.upper, f64::INFINITY),
        )?
        .with_rate_limits(&from_limits(&running.rates, f64::INFINITY))?;
        let mut law = running.period.into_iter().try_fold(law, OutputFeedback::with_period)?;
        law.set_point(&aview1(&self.set_point)).map(|()| law)
    }
}

/// Reads either version. A format without field names, as most binary ones are, must not look past the end of version 1.
struct EitherVersion;

impl<'de> Visitor<'de> for EitherVersion {
    type Value = LawRecord;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an OutputFeedback")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<LawRecord, A::Error> {
        LawRecord::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<LawRecord, A::Error> {
        fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(fields: &mut A) -> Result<T, A::Error> {
            fields.next_element()?.ok_or_else(|| serde::de::Error::custom("the OutputFeedback ends too soon"))
        }
        let fields = &mut fields;
        let version = next(fields)?;
        Ok(LawRecord {
            version,
            a: next(fields)?,
            b: next(fields)?,
            c: next(fields)?,
            d: next(fields)?,
            b_r: next(fields)?,
            d_r: next(fields)?,
            windup: next(fields)?,
            output_point: next(fields)?,
            input_point: next(fields)?,
            set_point: next(fields)?,
            for_feedthrough: next(fields)?,
            running: if version == LawVersion(2) { next(fields)? } else { None },
        })
    }
}

impl Serialize for OutputFeedback {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        LawRecord::of(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for OutputFeedback {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer
            .deserialize_struct("OutputFeedback", FIELDS, EitherVersion)?
            .load()
            .map_err(serde::de::Error::custom)
    }
}

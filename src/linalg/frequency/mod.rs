//! The frequency response of a system in discrete or continuous time: its peak, and where a function of it changes sign.

mod places;
mod response;
mod search;
mod structured;

pub(crate) use self::response::{Response, complex_norm};
pub(crate) use self::search::CONTENDING;
pub(crate) use self::structured::structured_norm;
use crate::error::Error;

const BLURRED: Error = Error::IllConditioned { problem: "the frequency response" };

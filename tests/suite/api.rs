//! What the public types promise beyond their methods.

use std::error::Error as _;

use lqr_pi::ndarray::array;
use lqr_pi::*;

#[test]
fn types_can_be_shared_between_threads_and_cloned() {
    fn shared<T: Send + Sync + 'static>() {}
    fn value<T: Send + Sync + Clone + std::fmt::Debug + 'static>() {}
    macro_rules! values {
        ($($name:ty),*) => { $(value::<$name>();)* };
    }
    shared::<Error>();
    values!(
        LinearSystem,
        OutputModel,
        Cost,
        Transitions,
        Recording,
        Moments,
        Simulator,
        Exploration,
        Excitation
    );
    values!(LqrSolution, KalmanSolution, Schedule, Feedforward, Controller, OutputFeedback, Margins);
    values!(
        DelayedSystem,
        DelayController,
        Waypoint,
        TrackingPlan,
        continuous::ContinuousLqr,
        continuous::ContinuousKalman
    );
    values!(
        linalg::RiccatiSolver,
        linalg::RiccatiSolution,
        linalg::LyapunovSolution,
        linalg::SylvesterSolution
    );
    values!(
        PolicyIteration<ExactEvaluator>,
        Steps<OptimisticEvaluator>,
        LstdqEvaluator,
        GuardedEvaluator,
        Run,
        RandomError
    );
    values!(
        IssCertificate,
        ValueEnvelope,
        Adversary,
        RunCheck,
        Identification,
        Assessment,
        Confidence,
        LearnedGain
    );
}

#[test]
fn errors_keep_their_typed_cause() -> Result<()> {
    let cause =
        |error: &Error| format!("{:?}", error.source().and_then(|cause| cause.downcast_ref::<Error>()));
    let one = array![[1.0]];
    let (system, cost) = (LinearSystem::new(&one, &one)?, Cost::new(&one, &one)?);
    let failed = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).run(&-&one, 0.0, 3).unwrap_err();
    assert!(cause(&failed).starts_with("Some(NotStabilizing"));

    // The input moves in one row only.
    let states = ndarray::Array2::from_shape_fn((41, 1), |(t, _)| (t as f64).powi(2).sin());
    let data = Transitions::from_trajectory(
        &states,
        &ndarray::Array2::from_shape_fn((40, 1), |(t, _)| f64::from(t == 7)),
    )?;
    assert!(cause(&Jackknife::new().identify(&data, &cost).unwrap_err()).starts_with("Some(NotExcited"));
    #[cfg(feature = "csv")]
    assert!(
        LogReader::new([0], [1])
            .read_file("no such file")
            .unwrap_err()
            .source()
            .unwrap()
            .is::<std::io::Error>()
    );
    Ok(())
}

//! The manual. These modules hold only text, and exist only in the documentation. Start with the [tutorial].

/// A page of `docs/` as a module. The first definition of a link wins, so those here replace the
/// page's own. Rustdoc copies no files, so the figures are hidden in the text and inlined after it.
macro_rules! page {
    ($name:ident $(, $figure:literal)*) => {
        /// [algorithms]: crate::guide::algorithms
        /// [deployment]: crate::guide::deployment
        /// [designs]: crate::guide::designs
        /// [installation]: crate::guide::installation
        /// [learning]: crate::guide::learning
        /// [limits]: crate::guide::limits
        /// [log files]: crate::guide::log_files
        /// [paper]: crate::guide::paper
        /// [performance]: crate::guide::performance
        /// [research]: crate::guide::research
        /// [robustness]: crate::guide::robustness
        /// [running]: crate::guide::running
        /// [whole state]: crate::guide::whole_state
        /// [solvers]: crate::guide::solvers
        /// [storage]: crate::guide::storage
        /// [tutorial]: crate::guide::tutorial
        ///
        // The pages' code uses these features, so it is tested only with them.
        #[cfg_attr(
            any(not(doctest), all(feature = "csv", feature = "proptest", feature = "serde")),
            doc = include_str!(concat!("../docs/", stringify!($name), ".md"))
        )]
        $(
            #[doc = concat!(
                "\n<style>img[src^=figures] { display: none } figure svg { width: 100%; height: auto }</style>\n\n<figure>\n",
                include_str!(concat!("../docs/figures/", $figure, ".svg")),
                "</figure>\n",
            )]
        )*
        pub mod $name {}
    };
}

page!(tutorial, "tanks_bode", "tanks_run");
page!(algorithms);
page!(architecture);
page!(deployment);
page!(designs, "cart_pole", "swing_up");
page!(installation);
page!(learning);
page!(limits, "quadrotor");
page!(log_files);
page!(migrating);
page!(paper, "paper_rows", "paper_sweeps", "paper_exploration_10000", "paper_exploration_100");
page!(performance);
page!(research);
page!(robustness, "iss_envelope");
page!(running);
page!(solvers);
page!(storage);
page!(whole_state, "online_learning");

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

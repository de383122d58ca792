//! Turns the list of algorithms into enums, so that no packet costs a virtual call.

macro_rules! algorithms {
    ($($file:ident: $kind:ident($settings:ident),)*) => {
        /// Tahoe, Reno and NewReno share one window law, and differ in how the stack repairs a loss.
        /// Users and results name an algorithm in lower case. If Linux has one of that name, the testbed runs that.
        #[derive(Clone, Copy, Debug, Default, PartialEq, EnumIter, IntoStaticStr)]
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[strum(serialize_all = "lowercase")]
        #[serde(tag = "kind", rename_all = "lowercase")]
        pub(crate) enum Algorithm {
            $($kind($file::$settings),)*
            #[default]
            NewReno,
            Reno,
            Tahoe,
            Aimd(Aimd),
            Binomial(Binomial),
            #[strum(transparent)]
            #[serde(untagged)]
            Rounds(AnyRule),
            #[strum(transparent)]
            #[serde(untagged)]
            OfKernel(KernelAlgorithm),
        }

        impl Algorithm {
            /// Whether it needs more to go by than the classic stack gives.
            pub fn needs_linux(&self) -> bool {
                matches!(self, $(Self::$kind(_))|*)
            }
        }

        impl Scale for Algorithm {
            fn scaled(&self, by: Scaling) -> Self {
                match self {

                    $(Self::$kind(own) => Self::$kind(own.scaled(by)),)*
                    // The others count segments, and go by the clock of the run.
                    _ => *self,
                }
            }
        }

        /// Any [`CongestionControl`].
        #[derive(Clone, Debug)]
        pub(super) enum Controller {
            Stateless(Stateless),
            $($kind($file::$kind),)*
            Rounds(Rounds),
        }

        impl Controller {
            pub fn new(algorithm: Algorithm, clock: Clock) -> Self {
                match algorithm {
                    $(Algorithm::$kind(own) => Self::$kind(CongestionControl::new(own, clock)),)*
                    Algorithm::Rounds(own) => Self::Rounds(CongestionControl::new(own, clock)),
                    _ => Self::Stateless(CongestionControl::new(algorithm, clock)),
                }
            }

            #[inline]
            pub fn for_flow(&self, seed: u64, parts: f64) -> Self {
                match self {
                    Self::Stateless(own) => Self::Stateless(own.for_flow(seed, parts)),
                    $(Self::$kind(own) => Self::$kind(own.for_flow(seed, parts)),)*
                    Self::Rounds(own) => Self::Rounds(own.for_flow(seed, parts)),
                }
            }
        }

        /// Calls a method of whichever [`CongestionControl`] a [`Controller`] is.
        macro_rules! dispatch {
            ($controller:expr, $own:ident => $call:expr) => {
                match $controller {
                    Controller::Stateless($own) => $call,
                    $(Controller::$kind($own) => $call,)*
                    Controller::Rounds($own) => $call,
                }
            };
        }
    };
}

//! Turns the list of algorithms into enums, so that no packet costs a virtual call.

macro_rules! algorithms {
    ($($file:ident: $kind:ident($settings:ident),)*) => {
        /// Tahoe, Reno and NewReno share one window law, and differ in how the stack repairs a loss.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Algorithm {
            Tahoe,
            Reno,
            NewReno,
            Aimd(Aimd),
            Binomial(Binomial),
            $($kind($file::$settings),)*
            Rounds(RoundSettings),
            /// One that only a real kernel runs.
            OfKernel(&'static str),
        }

        impl Algorithm {
            const LISTED: &[Self] = &[$(Self::$kind($file::$settings::STANDARD)),*];

            pub fn name(&self) -> &'static str {
                match self {
                    Self::Tahoe => "tahoe",
                    Self::Reno => "reno",
                    Self::NewReno => "newreno",
                    Self::Aimd(_) => Aimd::NAME,
                    Self::Binomial(_) => Binomial::NAME,
                    $(Self::$kind(_) => $file::$settings::NAME,)*
                    Self::Rounds(rounds) => rounds.name(),
                    Self::OfKernel(name) => name,
                }
            }

            /// See [`Settings::overridden`].
            pub fn overridden(self, given: &impl Parameters) -> Result<Self> {
                match self {
                    Self::Tahoe | Self::Reno | Self::NewReno | Self::OfKernel(_) => Ok(self),
                    Self::Aimd(own) => own.overridden(given).map(Self::Aimd),
                    Self::Binomial(own) => own.overridden(given).map(Self::Binomial),
                    $(Self::$kind(own) => own.overridden(given).map(Self::$kind),)*
                    Self::Rounds(own) => own.overridden(given).map(Self::Rounds),
                }
            }

            pub fn parameters(&self) -> Value {
                match self {
                    Self::Tahoe | Self::Reno | Self::NewReno | Self::OfKernel(_) => json!({}),
                    Self::Aimd(own) => own.parameters(),
                    Self::Binomial(own) => own.parameters(),
                    $(Self::$kind(own) => own.parameters(),)*
                    Self::Rounds(own) => own.parameters(),
                }
            }

            /// Whether it needs more to go by than the classic stack gives.
            pub fn needs_linux(&self) -> bool {
                matches!(self, $(Self::$kind(_))|*)
            }
        }

        impl Scale for Algorithm {
            fn scaled(&self, by: Scaling) -> Self {
                match self {
                    Self::Tahoe | Self::Reno | Self::NewReno | Self::OfKernel(_) => *self,
                    Self::Aimd(own) => Self::Aimd(own.scaled(by)),
                    Self::Binomial(own) => Self::Binomial(own.scaled(by)),
                    $(Self::$kind(own) => Self::$kind(own.scaled(by)),)*
                    // A rule counts segments, and goes by the clock of the run.
                    Self::Rounds(_) => *self,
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

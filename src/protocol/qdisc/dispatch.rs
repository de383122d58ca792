//! Turns the list of disciplines into enums, so that no packet costs a virtual call.

macro_rules! settings_enum {
    ($($file:ident: $kind:ident($settings:ident),)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, IntoStaticStr, VariantNames)]
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[strum(serialize_all = "snake_case")]
        #[serde(tag = "kind", rename_all = "snake_case")]
        #[schemars(inline)]
        pub(crate) enum QueueSettings {
            #[default]
            #[strum(serialize = "droptail")]
            #[serde(rename = "droptail")]
            DropTail,
            $($kind($file::$settings),)*
        }

        impl QueueSettings {
            pub fn name(&self) -> &'static str {
                self.into()
            }

            /// Whether it marks, and does not drop, the packets that allow it.
            pub fn marks(&self) -> bool {
                match self {
                    Self::DropTail => false,
                    $(Self::$kind(own) => own.ecn,)*
                }
            }

            /// See [`Discipline::defaults`].
            pub fn defaults(&self, link: &Dimensions<'_>) -> Self {
                match self {
                    Self::DropTail => Self::DropTail,
                    $(Self::$kind(own) => Self::$kind(own.defaults(link)),)*
                }
            }

            /// See [`Discipline::conflict`].
            pub fn conflict(&self) -> Option<[&'static str; 3]> {
                match self {
                    Self::DropTail => None,
                    $(Self::$kind(own) => own.conflict(),)*
                }
            }

            /// See [`Discipline::standing_delay`].
            pub fn standing_delay(&self, room: f64, per_packet: f64) -> f64 {
                match self {
                    Self::DropTail => SAWTOOTH_FILL * room,
                    $(Self::$kind(own) => own.standing_delay(room, per_packet),)*
                }
            }

            /// See [`Discipline::limiting_target`].
            pub fn limiting_target(&self) -> Option<DelayTarget> {
                match self {
                    Self::DropTail => None,
                    $(Self::$kind(own) => own.limiting_target(),)*
                }
            }
        }

        impl Scale for QueueSettings {
            fn scaled(&self, by: Scaling) -> Self {
                match self {
                    Self::DropTail => Self::DropTail,
                    $(Self::$kind(own) => Self::$kind(own.scaled(by)),)*
                }
            }
        }
    };
}

macro_rules! qdisc_enum {
    ($($file:ident: $kind:ident,)*) => {
        /// Any [`Aqm`].
        #[derive(Clone, Debug)]
        pub(crate) enum Qdisc {
            DropTail,
            $($kind(Box<$file::$kind>),)*
        }

        impl Qdisc {
            /// Drop-tail for a kind that has a [`Scheduler`] instead.
            pub fn new(settings: QueueSettings, egress: EgressLink) -> Self {
                match settings {
                    $(QueueSettings::$kind(own) => Self::$kind(Box::new(Aqm::new(own, egress))),)*
                    _ => Self::DropTail,
                }
            }

            #[inline(never)]
            fn on_arrival_otherwise(&mut self, waiting: usize, waiting_bytes: u64, idle: Span) -> AqmAction {
                let arrival = Arrival { waiting, waiting_bytes, is_full: false, idle };
                match self {
                    Self::DropTail => AqmAction::Pass,
                    $(Self::$kind(own) => own.on_arrival(arrival),)*
                }
            }

            pub fn deadline(&self) -> Instant {
                match self {
                    Self::DropTail => Instant::NEVER,
                    $(Self::$kind(own) => own.deadline(),)*
                }
            }

            pub fn on_timer(&mut self, waiting: usize, delay: Span) {
                match self {
                    Self::DropTail => {}
                    $(Self::$kind(own) => own.on_timer(waiting, delay),)*
                }
            }
        }
    };
}

macro_rules! scheduler_enum {
    ($($file:ident: $kind:ident,)*) => {
        /// Any [`Schedule`].
        #[derive(Clone)]
        pub(crate) enum Scheduler<P> {
            $($kind($file::$kind<P>),)*
        }

        impl<P> Scheduler<P> {
            /// `None` for a kind that sends in order and decides on arrival.
            pub fn new(settings: QueueSettings, egress: EgressLink) -> Option<Self> {
                match settings {
                    $(QueueSettings::$kind(own) => Some(Self::$kind(Schedule::new(own, egress))),)*
                    _ => None,
                }
            }

            pub fn waiting(&self) -> usize {
                match self { $(Self::$kind(own) => own.waiting(),)* }
            }

            pub fn enqueue(&mut self, hash: u32, held: QueuedPacket<P>, dropped: &mut Vec<P>) {
                match self { $(Self::$kind(own) => own.enqueue(hash, held, dropped),)* }
            }

            pub fn dequeue(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(QueuedPacket<P>, bool)> {
                match self { $(Self::$kind(own) => own.dequeue(now, dropped),)* }
            }
        }
    };
}

macro_rules! disciplines {
    (
        aqms { $($aqm_file:ident: $on_arrival:ident($aqm_settings:ident),)* }
        schedules { $($file:ident: $schedule:ident($settings:ident),)* }
    ) => {
        settings_enum! { $($aqm_file: $on_arrival($aqm_settings),)* $($file: $schedule($settings),)* }
        qdisc_enum! { $($aqm_file: $on_arrival,)* }
        scheduler_enum! { $($file: $schedule,)* }
    };
}

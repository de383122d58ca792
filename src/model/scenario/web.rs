//! Users who wait for their pages, and the farms of servers that answer them.

use super::Population;
use crate::base::scale::{Law, Role, Scale, Scaling};
use crate::base::settings::{apply, table, table_with_own_scale, words};
use crate::base::units::{Delay, FlowRate, Frequency, PoolSize, Size, significant};
use crate::model::sizes::SizeLaw;

#[apply(table_with_own_scale)]
pub(crate) struct Users {
    #[serde(flatten)]
    pub batch: Population,
    /// The mean pause between pages.
    #[default(Delay(5.0))]
    pub think: Delay,
    /// Of that pause's Pareto tail.
    #[default(2.5)]
    #[schemars(range(min = 1.01, max = 1e6))]
    pub think_shape: f64,
    /// The mean number in a page.
    #[default(4.0)]
    #[schemars(range(min = 1, max = 200))]
    pub objects: f64,
    /// What asks for an object.
    #[default(Size(400.0))]
    #[schemars(extend("minimum" = 1, "maximum" = u16::MAX, "multipleOf" = 1))]
    pub request: Size,
    /// Of objects, as for `shrink generate --sizes`.
    #[default(SizeLaw::usual("lognormal:mean=20kB,sigma=1.3"))]
    pub sizes: SizeLaw,
    /// Whether a page's objects come over one connection.
    #[default(true)]
    #[serde(rename = "persistent")]
    pub is_persistent: bool,
    /// What a sample keeps a share of. Default: users under the thin law, and requests under the slow law.
    pub sample: Option<Sampled>,
}

#[apply(words)]
pub(crate) enum Sampled {
    Requests,
    Users,
}

/// The thin law leaves fewer servers, and the slow law slower ones.
#[apply(table)]
pub(crate) struct Farm {
    /// For groups, and for the results.
    #[schemars(example = &"www")]
    pub name: String,
    /// How many the balancer chooses among.
    #[default(PoolSize(1))]
    #[schemars(range(min = 1, max = 10_000))]
    pub servers: PoolSize,
    /// The requests that a server works on at once. Others wait their turn.
    #[default(1)]
    #[schemars(range(min = 1, max = 100_000))]
    pub concurrency: u32,
    /// The requests that a server answers in a second, one at a time.
    #[schemars(example = 200, range(min = 1e-12, max = 1e12))]
    pub speed: Frequency,
    /// At which a response's bytes add to the work.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub rate: Option<FlowRate>,
    /// How the work of a request varies.
    #[default(Service::Exponential)]
    pub service: Service,
    /// How a server is chosen.
    #[default(Balancer::RoundRobin)]
    pub balancer: Balancer,
    /// By user, each stays with the server of its first request.
    #[default(BalanceBy::User)]
    pub balance_by: BalanceBy,
}

#[apply(words)]
pub(crate) enum Service {
    Fixed,
    Exponential,
}

#[apply(words)]
pub(crate) enum Balancer {
    RoundRobin,
    Random,
    LeastLoaded,
}

#[apply(words)]
pub(crate) enum BalanceBy {
    Request,
    User,
}

impl Farm {
    pub fn is_random(&self) -> bool {
        self.service == Service::Exponential
    }

    pub fn is_by_user(&self) -> bool {
        self.balance_by == BalanceBy::User
    }
}

impl Users {
    pub fn keeps_users_under(&self, law: Law) -> bool {
        self.sample.map_or(law == Law::Thin, |kept| kept == Sampled::Users)
    }
}

/// Fewer users think as long, or as many think longer.
impl Scale for Users {
    fn scaled(&self, by: Scaling) -> Self {
        let mut small = Self { think: self.think, ..self.fields_scaled(by) };
        if self.keeps_users_under(by.law) {
            small.batch.count = by.apply(Role::Total, self.batch.count as f64).round() as u64;
        } else {
            small.think = Delay(significant(by.undo(Role::Total, self.think.0), 15));
        }
        small
    }
}

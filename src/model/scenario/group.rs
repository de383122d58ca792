//! Flows that are reported together, their default ends and TCP, and those among them that need no trace.

use super::population::{Population, multiply_counts};

use super::{EndsId, Site, Users};
use crate::base::scale::{Role, Scale, Scaling};
use crate::base::settings::{apply, is_default, is_one, table_with_own_scale, without};
use crate::base::units::Delay;
use crate::model::filter::Filter;
use crate::model::growth::{MAX_GROWTH, MIN_GROWTH};
use crate::model::topology::Path;
use crate::protocol::transport::TcpSettings;

#[apply(table_with_own_scale)]
pub(crate) struct Group {
    /// For the results.
    #[schemars(example = &"web")]
    pub name: String,
    /// Two classes of sites, in place of `from` and `to`. It has the flows of sources between them.
    pub between: Option<[String; 2]>,
    /// The node where connections are opened.
    pub from: String,
    /// The node that they are opened to.
    pub to: String,
    /// Its links, as in "a>b", in place of the cheapest path.
    #[serde(skip_serializing_if = "is_default")]
    pub route: Vec<String>,
    /// Propagation, links included. Default: that of the path.
    pub rtt: Delay,
    /// Whether the windows and round trips of its long-lived flows are measured.
    #[serde(rename = "detail", skip_serializing_if = "is_default")]
    pub has_detail: bool,
    /// Whether sampling keeps all its flows, as for one transfer among much other traffic.
    #[serde(rename = "foreground", skip_serializing_if = "is_default")]
    pub is_foreground: bool,
    /// Multiplies its traffic, besides the growth of all.
    #[default(1.0)]
    #[serde(skip_serializing_if = "is_one")]
    #[schemars(range(min = MIN_GROWTH, max = MAX_GROWTH))]
    pub growth: f64,
    /// The farm that answers its requests.
    #[serde(rename = "farm")]
    pub farm_name: Option<String>,
    /// Whether it takes the flows that no group claims.
    #[serde(rename = "default", skip_serializing_if = "is_default")]
    pub is_default: bool,
    /// Of the flows that name no group, it claims those that have one of the values of every key.
    #[serde(rename = "match", skip_serializing_if = "Filter::is_empty")]
    pub claims: Filter,
    /// Overrides any key of the scenario's `tcp`.
    #[serde(serialize_with = "hold_place")]
    pub tcp: TcpSettings,
    /// Batches of TCP flows that always have data to send.
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(transform = without(&["rate", "packet_size"]))]
    pub long_lived: Vec<Population>,
    /// Batches of flows at a constant rate.
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(transform = without(&["max_rate"]))]
    pub udp: Vec<Population>,
    /// Batches of users who wait for their pages.
    #[serde(skip_serializing_if = "is_default")]
    #[schemars(transform = without(&["rate", "packet_size", "max_rate"]))]
    pub users: Vec<Users>,
    /// Those of the flows that have no ends of their own.
    #[serde(skip)]
    pub ends: EndsId,
    /// The quickest of the cheapest paths between those. Its `rtt` is over that.
    #[serde(skip)]
    pub path: Path,
    /// The place of `farm_name` among the farms.
    #[serde(skip)]
    pub farm: Option<usize>,
}

/// The writer of the scenario fills in what the group does not inherit.
fn hold_place<S: serde::Serializer>(_: &TcpSettings, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_none()
}

impl Scale for Group {
    fn scaled(&self, by: Scaling) -> Self {
        let mut small = self.fields_scaled(by);
        if !self.is_foreground {
            small.multiply_populations(|count| by.apply(Role::Occupancy, count));
        }
        small
    }
}

impl Group {
    pub fn populations(&self) -> impl Iterator<Item = &Population> + Clone {
        self.long_lived.iter().chain(&self.udp)
    }

    pub(super) fn multiply_populations(&mut self, multiply: impl Fn(f64) -> f64) {
        let batches = self.long_lived.iter_mut().chain(&mut self.udp);
        multiply_counts(batches.map(|batch| &mut batch.count), multiply);
    }

    pub fn joins(&self, sites: [&Site; 2]) -> bool {
        self.between.as_ref().is_some_and(|classes| are_of(sites, classes))
    }

    /// Whether it has flows that each wait for the last to end.
    pub fn is_closed_loop(&self) -> bool {
        self.between.is_some() || self.user_count() > 0
    }

    pub fn user_count(&self) -> u64 {
        self.users.iter().map(|users| users.batch.count).sum()
    }

    /// Whether it has traffic that takes more of a faster link.
    pub fn has_populations(&self) -> bool {
        self.long_lived_flows() > 0 || self.is_closed_loop()
    }

    pub fn long_lived_flows(&self) -> u64 {
        self.populations().map(|population| population.count).sum()
    }
}

/// In either order.
pub(super) fn are_of([one, other]: [&Site; 2], [first, second]: &[String; 2]) -> bool {
    [(first, second), (second, first)].contains(&(&one.class, &other.class))
}

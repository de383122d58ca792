//! Flows with the same ends, and those among them that need no trace.

use super::population::{Population, multiply_counts};
use super::{Site, Users};
use crate::base::units::Delay;
use crate::model::filter::Filter;
use crate::model::topology::Path;
use crate::protocol::transport::TcpSettings;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub name: String,
    pub from: String,
    pub to: String,
    /// The quickest of its cheapest paths. Its `rtt` is over that.
    pub path: Path,
    /// Whether that was given link by link, and is its only one.
    pub has_route: bool,
    pub rtt: Delay,
    /// Whether it takes the flows that name no other group.
    pub is_default: bool,
    /// The flows that it claims, of those that name no group.
    pub claims: Filter,
    pub tcp: TcpSettings,
    pub populations: Vec<Population>,
    pub users: Vec<Users>,
    /// The place of the farm that answers its requests.
    pub farm: Option<usize>,
    /// It has the flows of sources between sites of these two classes. Its own `path` is one of theirs.
    pub between: Option<[String; 2]>,
    /// Whether the windows and round trips of its long-lived flows are measured.
    pub has_detail: bool,
    /// What its traffic is multiplied by, besides the growth of all.
    pub growth: f64,
}

impl Group {
    pub(super) fn multiply_populations(&mut self, multiply: impl Fn(f64) -> f64) {
        multiply_counts(self.populations.iter_mut().map(|batch| &mut batch.count), multiply);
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
        self.populations.iter().map(|population| population.count).sum()
    }
}

/// In either order.
pub(super) fn are_of([one, other]: [&Site; 2], [first, second]: &[String; 2]) -> bool {
    [(first, second), (second, first)].contains(&(&one.class, &other.class))
}

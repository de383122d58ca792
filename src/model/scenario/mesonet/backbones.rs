//! The topologies that come with the model.

use super::parameters::BackboneName;

/// The ends of a link, its cost for routing, and its delay in milliseconds.
pub(super) type Trunk<'a> = (&'a str, &'a str, u32, f64);

pub(super) struct Backbone {
    pub trunks: &'static [Trunk<'static>],
    /// How many access routers there are of the classes N, F and D.
    pub access: [u64; 3],
}

/// Table 2 of the paper.
const ISP: Backbone = Backbone {
    trunks: &[
        ("A", "B", 50, 21.0),
        ("B", "C", 10, 25.0),
        ("B", "D", 50, 8.0),
        ("B", "L", 223, 75.0),
        ("C", "H", 100, 12.0),
        ("D", "E", 10, 10.0),
        ("D", "F", 108, 33.0),
        ("E", "G", 100, 33.0),
        ("F", "G", 10, 7.0),
        ("F", "H", 50, 12.0),
        ("F", "I", 55, 22.0),
        ("G", "O", 104, 23.0),
        ("G", "P", 110, 19.0),
        ("I", "H", 10, 14.0),
        ("I", "J", 50, 8.0),
        ("I", "K", 147, 22.0),
        ("J", "L", 60, 20.0),
        ("K", "L", 50, 7.0),
        ("L", "M", 50, 12.0),
        ("L", "N", 39, 6.0),
        ("L", "O", 10, 14.0),
        ("M", "O", 10, 6.0),
        ("N", "O", 10, 8.0),
        ("O", "P", 10, 14.0),
    ],
    access: [122, 40, 8],
};

/// A cost is the great circle between two cities in kilometres, and a delay that at 200,000 km/s.
const ABILENE: Backbone = Backbone {
    trunks: &[
        ("SEA", "SNV", 1140, 5.7),
        ("SEA", "DEN", 1640, 8.2),
        ("SNV", "LAX", 500, 2.5),
        ("SNV", "DEN", 1500, 7.5),
        ("LAX", "HOU", 2210, 11.05),
        ("DEN", "KCY", 890, 4.45),
        ("KCY", "HOU", 1040, 5.2),
        ("KCY", "IND", 730, 3.65),
        ("HOU", "ATL", 1130, 5.65),
        ("IND", "CHI", 260, 1.3),
        ("IND", "ATL", 690, 3.45),
        ("CHI", "NYC", 1150, 5.75),
        ("ATL", "WAS", 870, 4.35),
        ("NYC", "WAS", 330, 1.65),
    ],
    access: [105, 28, 6],
};

pub(super) fn named(name: BackboneName) -> &'static Backbone {
    match name {
        BackboneName::Abilene => &ABILENE,
        BackboneName::Isp => &ISP,
    }
}

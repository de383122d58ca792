use std::path::Path;

use super::*;
use crate::model::scenario::Scenario;

/// London to Paris is 344 km. There are two cables between them, and one to a place unknown.
const GML: &str = r#"# a comment
graph [ label "x ] y"
  node [ id 0 label "Lon&#100;on" Latitude 51.5074 Longitude -0.1278 graphics [ label "no" ] ]
  node [ id 1 label "Paris" Latitude 48.8566 Longitude 2.3522 ]
  node [ id 2 label "Paris" ]
  node [ id 3 label "Alone" ]
  edge [ source 0 target 1 LinkSpeedRaw 1.0E10 ]
  edge [ source 1 target 0 LinkLabel "2.5 Gbps" ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]"#;

const GRAPHML: &str = r#"<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="label"><default>Paris</default></key><key id="b" attr.name="Latitude"/>
<key id="c" attr.name="Longitude"/><key id="d" attr.name="LinkSpeedRaw"/><key id="e" attr.name="LinkLabel"/>
<graph edgedefault="undirected">
<node id="0"><data key="a">London</data><data key="b">51.5074</data><data key="c">-0.1278</data></node>
<node id="1"><data key="b">48.8566</data><data key="c">2.3522</data></node><node id="2"/><node id="3"/>
<edge source="0" target="1"><data key="d">1e10</data></edge><edge source="1" target="0"><data key="e">2.5 Gbps</data></edge>
<edge source="1" target="2"/><edge source="2" target="2"/>
</graph></graphml>"#;

fn draft(text: &str) -> Result<Draft> {
    let read = if text.starts_with('<') { graphml::read } else { gml::read };
    of_graph::draft(&read(text, Path::new("net"))?, "net", None)
}

#[test]
fn both_formats_give_delays_from_coordinates_and_count_their_guesses() {
    for text in [GML, GRAPHML] {
        let draft = draft(text).unwrap();
        let scenario = Scenario::from_text(&draft.text).unwrap();
        let links =
            scenario.links.forward().map(|link| (link.name(), link.capacity.0, link.delay.0));
        assert_eq!(
            Vec::from_iter(links),
            [("London>Paris".into(), 12.5e9, 0.00172), ("Paris>Paris 2".into(), 1e10, 0.00172)]
        );
        let codes: Vec<_> = draft.warnings.iter().map(|warning| warning.code.as_str()).collect();
        assert_eq!(codes, ["guessed-capacity", "guessed-delay", "unlinked"]);
    }
}

#[test]
fn a_label_stays_text() {
    let draft = draft(&GML.replace("Lon&#100;on", "a&quot;\n[[link]]\\ #")).unwrap();
    assert_eq!(
        Scenario::from_text(&draft.text).unwrap().links.directions()[0].from,
        "a\"\n[[link]]\\ #"
    );
}

#[test]
fn faults_are_refused_with_their_line() {
    let cases = [
        (GML.replace("target 2 ]", "target 9 ]"), "net:9: there is no node with the id `9`"),
        (GML.replace("id 3 ", "id 2 "), "net:6: an earlier node"),
        (GML[..GML.len() - 1].into(), "net:2: this list is never closed"),
        ("a [ ".repeat(100_000), "over 64 deep"),
        (GRAPHML.replace("<node id=\"3\"", "<node"), "net:6: <node> has no `id`"),
        ("<a><!-- </a> -->".repeat(100_000), "over 64 deep"),
        (GRAPHML[..300].into(), "not valid XML"),
    ];
    for (text, expected) in cases {
        let fault = draft(&text).err().unwrap().to_string();
        assert!(fault.contains(expected), "{fault}");
    }
}

#[test]
fn a_fat_tree_has_every_equal_path() {
    let scenario =
        Scenario::from_text(&Template::FatTree.draft(Some(6), None).unwrap().text).unwrap();
    assert_eq!((scenario.nodes, scenario.links.count()), (45, 108));
    assert!(scenario.groups.iter().all(|group| scenario.routing.ecmp_paths(group.ends).len() == 9));
}

use rand::RngExt;

use super::*;

fn pairs(count: usize) -> Vec<Factor> {
    let names = ('a'..).take(count).map(String::from);
    names.map(|name| Factor::listed(&name, &name, vec!["0".into(), "1".into()]).unwrap()).collect()
}

fn design(
    factors: Vec<Factor>,
    kind: DesignKind,
    runs: Option<usize>,
    generators: &[&str],
) -> Result<Design> {
    let generators = generators.iter().map(|text| text.to_string()).collect();
    Design::new(
        DesignRequest { factors, kind: Some(kind), runs, generators, repeats: None },
        Seed(1),
    )
}

fn effect(model: &EffectModel, effects: &[Effect], name: &str) -> Effect {
    effects[model.terms.iter().position(|term| term.name == name).unwrap()]
}

#[test]
fn fractions_have_the_best_resolution_that_is_known() {
    // By runs: the most factors at each resolution from 3 up.
    let known: [(usize, &[usize]); 6] = [
        (8, &[7, 4]),
        (16, &[15, 8, 5]),
        (32, &[25, 16, 6, 6]),
        (64, &[25, 25, 8, 7, 7]),
        (128, &[25, 25, 11, 9, 8, 8]),
        (256, &[25, 25, 17, 12, 9, 9]),
    ];
    for (runs, most) in known {
        for factors in
            (runs.ilog2() as usize + 1..=most[0]).filter(|count| *count < 19 || *count == 25)
        {
            let best = 2 + most.iter().filter(|&&most| factors <= most).count();
            let found =
                design(pairs(factors), DesignKind::Factorial, Some(runs), &[]).unwrap().resolution;
            assert!(
                found == Some(best) || found.is_none() && best == 8,
                "{factors} in {runs}: {found:?}"
            );
        }
    }
    // The least aberration: six words of four letters, each of which aliases three pairs of interactions.
    let model =
        EffectModel::new(&design(pairs(9), DesignKind::Factorial, None, &[]).unwrap(), false);
    let aliases = model
        .terms
        .iter()
        .flat_map(|term| &term.aliases)
        .filter(|alias| alias.matches('×').count() == 1);
    assert_eq!((model.terms.len(), aliases.count()), (30, 15));
}

#[test]
fn a_half_fraction_gives_each_effect_with_its_alias() {
    let design = design(pairs(4), DesignKind::Factorial, None, &["d = -abc"]).unwrap();
    let signs = |row: &[f64]| Vec::from_iter(row.iter().map(|setting| 2.0 * setting - 1.0));
    let responses = design
        .rows
        .iter()
        .map(|(row, _)| signs(row))
        .map(|x| 9.0 + 2.0 * x[0] - x[3] + 3.0 * x[2] * x[3]);
    let model = EffectModel::new(&design, false);
    let effects = model.effects(&Vec::from_iter(responses));
    let found = ["a", "b", "d", "a × b"]
        .map(|name| (1e6 * effect(&model, &effects, name).value).round() / 1e6);
    assert_eq!((found, design.generators.concat()), ([4.0, 0.0, -2.0, -6.0], "D=-ABC".into()));
    assert_eq!([0, 4].map(|term| model.terms[term].aliases.join(",")), ["-b × c × d", "-c × d"]);
    assert_eq!(effects.iter().filter(|effect| effect.is_clear()).count(), 3);
}

#[test]
fn intervals_hold_the_true_effect_nineteen_times_in_twenty() {
    let three = Factor::listed("c", "c", ["x", "y", "z"].map(String::from).into()).unwrap();
    let ranges = ["a", "b"].map(|name| Factor::ranging(name, name, ["1ms", "3ms"], false).unwrap());
    let designs = [
        design([pairs(2), vec![three.clone()]].concat(), DesignKind::Grid, None, &[]),
        design([ranges.to_vec(), vec![three]].concat(), DesignKind::Latin, Some(15), &[]),
        design(pairs(5), DesignKind::Factorial, Some(16), &[]),
    ];
    let mut random = Seed(1).stream(Purpose::Design, 0);
    for design in designs.map(Result::unwrap) {
        let model = EffectModel::new(&design, false);
        let holds = (0..2000).filter(|_| {
            let noisy = design.rows.iter().map(|(row, _)| {
                5.0 * row[0] + 7.0 * row[2] + random.sample::<f64, _>(rand_distr::StandardNormal)
            });
            let Effect { value, reach } =
                effect(&model, &model.effects(&Vec::from_iter(noisy)), "a");
            (value - 5.0).abs() < reach.unwrap()
        });
        assert!((1860..1985).contains(&holds.count()), "{:?}", design.kind);
    }
}

#[test]
fn a_latin_hypercube_has_one_run_in_each_part_of_each_range() {
    let factors = [(["0Mbps", "1Gbps"], false), (["10p", "100000p"], true)]
        .map(|(ends, is_log)| Factor::ranging("x", "x", ends, is_log).unwrap());
    let design = design(factors.into(), DesignKind::Latin, Some(4), &[]).unwrap();
    let sorted = |factor: usize| {
        let mut values = Vec::from_iter(
            design.rows.iter().filter_map(|(row, _)| design.factors[factor].number(row[factor])),
        );
        values.sort_by(f64::total_cmp);
        values
    };
    assert_eq!([0, 1].map(sorted), [[125e6, 375e6, 625e6, 875e6], [32.0, 316.0, 3162.0, 31_623.0]]);
}

#[test]
fn designs_that_cannot_be_are_refused() {
    for (runs, generators) in [
        (Some(12), &[][..]),
        (Some(4), &[]),
        (None, &["D=A"]),
        (None, &["D=AB", "C=AB"]),
        (None, &["E=ABC"]),
        (None, &["D=ABD"]),
        (Some(16), &["D=ABC"]),
    ] {
        assert!(
            design(pairs(4), DesignKind::Factorial, runs, generators).is_err(),
            "{runs:?} {generators:?}"
        );
    }
    assert!(design(pairs(14), DesignKind::Grid, None, &[]).is_err());
}

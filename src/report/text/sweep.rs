//! What a sweep did and found, in words.

use super::in_units;
use super::tables::Rows;
use crate::base::sorting::SortByNumber;
use crate::base::units::human::{self, counted};
use crate::base::units::significant;
use crate::model::factorial::{Design, DesignKind, Effect, EffectModel, Findings, Response};

const MAX_METHODS: usize = 3;

pub(crate) fn design(design: &Design) -> String {
    let runs = counted(design.rows.len() as u64, "run");
    match (design.kind, design.resolution) {
        (DesignKind::Latin, _) => format!("a Latin hypercube of {runs}"),
        _ if design.generators.is_empty() => format!("every combination, in {runs}"),
        (_, resolution) => {
            let resolution = resolution
                .map_or(String::new(), |resolution| format!(" of resolution {resolution}"));
            format!("a fraction{resolution}, in {runs}, by {}", design.generators.join(", "))
        }
    }
}

pub(crate) fn notes(
    own: &Design,
    model: &EffectModel,
    methods: &[String],
    has_own_seeds: bool,
) -> Vec<(String, String)> {
    let mut method = methods[..methods.len().min(MAX_METHODS)].join("; ");
    method += if methods.len() > MAX_METHODS { "; and others" } else { "" };
    let seeds = match has_own_seeds || own.rows.iter().any(|(_, repeat)| *repeat > 0) {
        true => "they leave out any bias of sampling",
        false => "they leave out any bias of sampling, and what another seed would change",
    };
    let notes = [
        ("Design", design(own)),
        ("Method", method),
        (
            "Effects",
            "what going from a factor's first value to the other does, on average over the rest"
                .into(),
        ),
        ("Intervals", format!("{}; {seeds}", model.basis_of_intervals())),
    ];
    notes.map(|(label, text)| (label.into(), text)).into()
}

pub(crate) fn signed(response: &Response, value: f64) -> String {
    let sign = ["-", "", "+"][usize::from(value >= 0.0) + usize::from(value > 0.0)];
    format!("{sign}{}", in_units(response.metric, value.abs()))
}

/// With its interval.
pub(crate) fn effect(response: &Response, &Effect { value, reach }: &Effect) -> String {
    let reach = reach.filter(|reach| *reach > 1e-9 * response.mean().abs());
    signed(response, value)
        + &reach.map_or(String::new(), |reach| {
            format!(" ±{}", in_units(response.metric, significant(reach, 2)))
        })
}

/// A row for each main effect, and for at most so many of the interactions that are clear.
pub(crate) fn effects(findings: &Findings, max_pairs: usize) -> Rows {
    let Findings { model, responses, shown, design, .. } = findings;
    let shown = || shown.iter().map(|&place| &responses[place]);
    let weight = |&term: &usize| {
        let clear = shown().filter(|response| response.effects[term].is_clear());
        clear
            .map(|response| (response.effects[term].value / response.mean()).abs())
            .fold(0.0, f64::max)
    };
    let (mains, mut pairs): (Vec<_>, Vec<_>) =
        (0..model.terms.len()).partition(|&term| model.terms[term].order == 1);
    pairs.retain(|term| weight(term) > 0.0);
    pairs.sort_by_number(|item| -weight(item));
    let row = |first: String, cell: &dyn Fn(&Response) -> String| {
        [first].into_iter().chain(shown().map(cell)).collect()
    };
    let mut rows = vec![
        row("effect".into(), &Response::title),
        row("mean of all runs".into(), &|response| in_units(response.metric, response.mean())),
    ];
    for term in mains.into_iter().chain(pairs.into_iter().take(max_pairs)) {
        rows.push(row(name(model, design, term), &|response| {
            effect(response, &response.effects[term])
        }));
    }
    rows
}

/// With the step that it stands for, or with the aliases that are no less likely than itself.
pub(crate) fn name(model: &EffectModel, design: &Design, term: usize) -> String {
    let term = &model.terms[term];
    let factor = design.factors.iter().find(|factor| factor.name == term.name);
    let step = factor
        .map(|factor| format!(" {} to {}", factor.label(0.0), factor.label(1.0)))
        .map(|step| if step.len() < 30 { step } else { " first to second".into() });
    let aliases = term.aliases.iter().filter(|alias| alias.matches('×').count() < 2);
    let aliases = String::from_iter(aliases.map(|alias| format!(", or {alias}")));
    format!("{}{}{aliases}", term.name, step.unwrap_or_default())
}

pub(crate) fn headline(Findings { model, responses, shown, .. }: &Findings) -> String {
    let Some(response) = shown.first().map(|&place| &responses[place]) else {
        return "No metric has a value in every run.".into();
    };
    let Some(&term) = response.by_size().first() else { return "Nothing was varied.".into() };
    let (effect, title) = (&response.effects[term], response.title());
    if effect.reach.is_some() && !response.effects.iter().any(Effect::is_clear) {
        return format!("No effect on {title} stands out from the noise.");
    }
    let share = human::percent(significant((effect.value / response.mean()).abs(), 2));
    let (name, change) = (&model.terms[term].name, signed(response, effect.value));
    format!("{name} moves {title} most: by {change}, or {share} of its mean.")
}

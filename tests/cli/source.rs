//! The shape of the source: imports run one way, and the library exports only what its snapshot has.

use std::collections::{BTreeMap, BTreeSet};

use syn::visit::Visit;
use syn::{ImplItem, Item, UseTree, Visibility};

use crate::imports::{ModulePath, Source};

/// Each uses only those before it.
const FOLDERS: [&str; 12] = [
    "base", "protocol", "model", "store", "trace", "sim", "testbed", "method", "report", "interop",
    "study", "cli",
];
const ENGINES: [&str; 4] = ["packet", "flow", "transfer", "fluid"];

#[test]
fn each_folder_uses_only_those_before_it_and_no_engine_knows_of_another() {
    let source = Source::read();
    let folder = |module: &ModulePath| {
        FOLDERS.iter().position(|name| module.first().is_some_and(|own| own == name))
    };
    let engine = |module: &ModulePath| {
        ENGINES.iter().position(|name| module.starts_with(&["sim".into(), name.to_string()]))
    };
    let mut between_folders = 0;
    for (file, used) in source.imports() {
        let is_entry = file.is_empty() || file == &["main"] || file == &["fuzz"];
        assert!(is_entry || folder(file).is_some(), "{file:?} is in none of the folders");
        for other in used.iter().filter(|_| !is_entry) {
            assert!(folder(other) <= folder(file), "{file:?} uses {other:?}");
            assert!(
                engine(file).zip(engine(other)).is_none_or(|(own, its)| own == its),
                "{file:?} uses {other:?}"
            );
            between_folders += usize::from(folder(other) < folder(file));
        }
    }
    assert!(between_folders > 500, "only {between_folders} imports were found");
}

#[test]
fn no_files_import_each_other_but_a_parent_and_its_children() {
    let source = Source::read();
    let mut left = source.imports();
    for (file, used) in &mut left {
        used.retain(|other| !other.starts_with(file) && !file.starts_with(other));
    }
    // Only the files of a cycle, and those that lead to one, can never be taken away.
    while let Some(free) = Some(Vec::from_iter(
        left.iter()
            .filter(|(_, used)| used.iter().all(|other| !left.contains_key(other)))
            .map(|(&file, _)| file),
    ))
    .filter(|free| !free.is_empty())
    {
        left.retain(|file, _| !free.contains(file));
    }
    let mut walk = Vec::from_iter(left.keys().next().copied());
    while let Some(next) =
        walk.last().and_then(|file| left[file].iter().find(|other| left.contains_key(other)))
    {
        let seen = walk.iter().position(|file| *file == next);
        assert!(seen.is_none(), "a cycle: {:?}", &walk[seen.unwrap_or(0)..]);
        walk.push(next);
    }
}

#[test]
fn no_type_has_its_methods_in_more_than_three_files() {
    let mut files = BTreeMap::<_, BTreeSet<_>>::new();
    let source = Source::read();
    for (module, file) in &source.files {
        for item in &file.items {
            if let Item::Impl(block) = item
                && block.trait_.is_none()
                && let syn::Type::Path(own) = &*block.self_ty
            {
                let name = own.path.segments.last().unwrap().ident.to_string();
                // Of the structs with that name, it is the nearest.
                let declares = |item: &Item| matches!(item, Item::Struct(own) if own.ident == name);
                let owners =
                    source.files.iter().filter(|(_, file)| file.items.iter().any(declares));
                let nearness =
                    |own: &&ModulePath| own.iter().zip(module).take_while(|(a, b)| a == b).count();
                let owner = owners.map(|(own, _)| own).max_by_key(nearness);
                files.entry((owner, name)).or_default().insert(module);
            }
        }
    }
    assert!(files.len() > 200, "only {} types were found", files.len());
    files.retain(|_, files| files.len() > 3);
    assert!(files.is_empty(), "{files:?}");
}

/// What the snapshot's code names: paths as `Type::item`, and fields as `Type.field`.
#[derive(Default)]
struct Named(BTreeSet<String>);

impl Visit<'_> for Named {
    fn visit_path(&mut self, path: &syn::Path) {
        let steps = Vec::from_iter(path.segments.iter().map(|step| step.ident.to_string()));
        self.0.extend(steps.windows(2).map(|pair| pair.join("::")).chain(steps.clone()));
        syn::visit::visit_path(self, path);
    }

    /// Its macros take types with their fields, as in `Setup { flows: Vec<PathBuf> }`, or expressions.
    fn visit_macro(&mut self, call: &syn::Macro) {
        let text = call.tokens.to_string().replace(" :: ", "::");
        let words = Vec::from_iter(
            text.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter)),
        );
        self.0.extend(
            words
                .iter()
                .flat_map(|word| [*word, word.split("::").next().unwrap()])
                .map(String::from),
        );
        for (before, fields) in text.split('}').filter_map(|part| part.split_once('{')) {
            let name = before.split_whitespace().last().unwrap_or_default();
            let fields =
                fields.split(',').filter_map(|field| Some(field.split_once(':')?.0.trim()));
            self.0.extend(fields.map(|field| format!("{name}.{field}")));
        }
    }
}

fn leaves(tree: &UseTree) -> Vec<(Vec<String>, String)> {
    match tree {
        UseTree::Path(step) => Vec::from_iter(
            leaves(&step.tree)
                .into_iter()
                .map(|(path, name)| ([vec![step.ident.to_string()], path].concat(), name)),
        ),
        UseTree::Group(group) => group.items.iter().flat_map(leaves).collect(),
        UseTree::Name(name) => vec![(Vec::new(), name.ident.to_string())],
        _ => panic!("the library must export each item by its own name"),
    }
}

#[test]
fn all_that_the_library_exports_is_in_its_snapshot() {
    use crate::released_api::{fields, functions, traits};
    let _compiled = (traits, functions, fields);
    let (source, mut named) = (Source::read(), Named::default());
    named.visit_file(&syn::parse_file(include_str!("../released/api.rs")).unwrap());
    let is_public = |visibility: &Visibility| matches!(visibility, Visibility::Public(_));
    let uses = source.files[&Vec::new()].items.iter().flat_map(|item| match item {
        Item::Use(item) if is_public(&item.vis) => leaves(&item.tree),
        _ => Vec::new(),
    });
    let exports = BTreeMap::from_iter(uses.map(|(path, name)| (name, path)));
    let mut promised = Vec::from_iter(exports.keys().cloned());
    for (module, file) in &source.files {
        let exported = |name: &syn::Ident| {
            Some(name.to_string())
                .filter(|name| exports.get(name).is_some_and(|path| module.starts_with(path)))
        };
        for item in &file.items {
            match item {
                Item::Struct(item) if is_public(&item.vis) && exported(&item.ident).is_some() => {
                    let fields = item.fields.iter().filter(|field| is_public(&field.vis));
                    promised.extend(
                        fields.map(|field| {
                            format!("{}.{}", item.ident, field.ident.as_ref().unwrap())
                        }),
                    );
                }
                Item::Impl(block) if block.trait_.is_none() => {
                    let syn::Type::Path(own) = &*block.self_ty else { continue };
                    let Some(name) = own.path.get_ident().and_then(exported) else { continue };
                    promised.extend(block.items.iter().filter_map(|item| match item {
                        ImplItem::Fn(item) if is_public(&item.vis) => {
                            Some(format!("{name}::{}", item.sig.ident))
                        }
                        ImplItem::Const(item) if is_public(&item.vis) => {
                            Some(format!("{name}::{}", item.ident))
                        }
                        _ => None,
                    }));
                }
                _ => {}
            }
        }
    }
    assert!(promised.len() > 60, "only {promised:?} were found");
    promised.retain(|name| !named.0.contains(name));
    assert!(promised.is_empty(), "add these to tests/released/api.rs: {promised:?}");
}

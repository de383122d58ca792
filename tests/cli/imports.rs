//! The library's files as syntax trees, and which of them import which.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::Visit;
use syn::{Item, UseTree};

use crate::support::contents;

/// From the crate's root.
pub type ModulePath = Vec<String>;

pub struct Source {
    /// Without tests.
    pub files: BTreeMap<ModulePath, syn::File>,
}

/// The paths that a file names: what it imports, by the name that each gets, and all others.
#[derive(Default)]
struct Paths {
    imported: BTreeMap<String, Vec<String>>,
    written: Vec<Vec<String>>,
}

impl Paths {
    fn of(file: &syn::File) -> Self {
        let mut paths = Self::default();
        paths.visit_file(file);
        paths
    }

    fn import(&mut self, mut path: Vec<String>, tree: &UseTree) {
        let (own, name) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|item| self.import(path.clone(), item));
            }
            UseTree::Glob(_) => return self.written.push(path),
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        path.extend((own != "self").then(|| own.to_string()));
        self.imported.insert(name.unwrap_or(path[path.len() - 1].clone()), path);
    }
}

impl Visit<'_> for Paths {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Vec::new(), &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.written.push(path.segments.iter().map(|step| step.ident.to_string()).collect());
        syn::visit::visit_path(self, path);
    }

    /// It names where an item may be used from, and uses nothing.
    fn visit_vis_restricted(&mut self, _: &syn::VisRestricted) {}
}

impl Source {
    pub fn read() -> Self {
        let is_test =
            |name: &str| name.ends_with("tests") || ["fixtures", "testing"].contains(&name);
        let file = |(path, bytes): (std::path::PathBuf, Vec<u8>)| {
            let stem = path.with_extension("");
            let steps = stem.iter().map(|step| step.to_str().unwrap().to_owned());
            let module = Vec::from_iter(steps.filter(|step| step != "mod" && step != "lib"));
            if path.extension()? != "rs" || module.iter().any(|step| is_test(step)) {
                return None;
            }
            let mut file = syn::parse_file(str::from_utf8(&bytes).unwrap()).unwrap();
            file.items.retain(|item| !matches!(item, Item::Mod(inner) if inner.ident == "tests"));
            Some((module, file))
        };
        let all = contents(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
        Self { files: all.into_iter().filter_map(file).collect() }
    }

    /// For each file, those that define what it names.
    pub fn imports(&self) -> BTreeMap<&ModulePath, BTreeSet<ModulePath>> {
        let paths = BTreeMap::from_iter(self.files.iter().map(|(at, file)| (at, Paths::of(file))));
        let of_file = |(&at, own): (&&'_ ModulePath, &Paths)| {
            let all = own.imported.values().chain(&own.written);
            let homes = all.filter_map(|path| self.home(&paths, at, path));
            BTreeSet::from_iter(homes.filter(|home| home != at))
        };
        paths.iter().map(|file| (*file.0, of_file(file))).collect()
    }

    /// The file that defines what `path` means in the module `at`. Another crate's counts as its own.
    fn home(
        &self,
        paths: &BTreeMap<&ModulePath, Paths>,
        at: &[String],
        path: &[String],
    ) -> Option<ModulePath> {
        let Some((first, rest)) = path.split_first() else { return Some(at.into()) };
        let child = [at, std::slice::from_ref(first)].concat();
        match first.as_str() {
            "crate" => self.home(paths, &[], rest),
            "super" => self.home(paths, at.split_last()?.1, rest),
            _ if self.files.contains_key(&child) => self.home(paths, &child, rest),
            _ => match paths[&at.to_vec()].imported.get(first) {
                Some(import) if import[0] != *first => {
                    self.home(paths, at, &[import, rest].concat())
                }
                _ => Some(at.into()),
            },
        }
    }
}

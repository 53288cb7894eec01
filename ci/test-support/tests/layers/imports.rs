//! Reads a crate's source, and finds which file uses which.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};

/// A path from the crate's root, such as `["port", "queue"]`.
pub type ModulePath = Vec<String>;

/// `from` uses something that is defined in `to`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Import {
    pub from: ModulePath,
    pub to: ModulePath,
}

#[derive(Default)]
struct Module {
    /// What each name that a `use` brings in stands for.
    aliases: BTreeMap<String, Vec<String>>,
    globs: Vec<Vec<String>>,
    /// Every path in its code, as written.
    paths: Vec<Vec<String>>,
}

/// The modules of a crate, without its tests.
#[derive(Default)]
pub struct Crate(BTreeMap<ModulePath, Module>);

impl Crate {
    /// `root` is a `lib.rs` or a `main.rs`.
    pub fn read(root: &Path) -> Self {
        let mut this = Self::default();
        this.read_file(root, root.parent().unwrap(), Vec::new());
        this
    }

    pub fn top_modules(&self) -> BTreeSet<&str> {
        let names = self.0.keys().filter_map(|path| path.first());
        names.map(String::as_str).collect()
    }

    /// Re-exports are followed to the file that has the definition.
    pub fn imports(&self) -> BTreeSet<Import> {
        let mut imports = BTreeSet::new();
        for (from, module) in &self.0 {
            let used = module.paths.iter().chain(&module.globs);
            let mut targets: Vec<_> = used.filter_map(|path| self.resolve(from, path)).collect();
            // To re-export a child is not to use it.
            let aliased = module.aliases.values();
            let aliased = aliased.filter_map(|path| self.resolve(from, path));
            targets.extend(aliased.filter(|to| !to.starts_with(from)));
            for to in targets.into_iter().filter(|to| to != from) {
                let from = from.clone();
                imports.insert(Import { from, to });
            }
        }
        imports
    }

    /// The module that defines what `path` names inside `scope`, unless another crate does.
    fn resolve(&self, scope: &[String], path: &[String]) -> Option<ModulePath> {
        let mut here = scope.to_vec();
        for (index, name) in path.iter().enumerate() {
            let child = [&here[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => here.clear(),
                "super" => drop(here.pop()),
                "self" => {}
                _ if self.0.contains_key(&child) => here = child,
                _ => {
                    let alias = self.0[&here].aliases.get(name);
                    return match alias.filter(|alias| alias[0] != *name) {
                        Some(alias) => self.resolve(&here, &[alias, &path[index + 1..]].concat()),
                        None => (index > 0).then_some(here),
                    };
                }
            }
        }
        Some(here)
    }

    fn read_file(&mut self, file: &Path, folder: &Path, path: ModulePath) {
        let source = fs::read_to_string(file).unwrap_or_else(|why| panic!("{file:?}: {why}"));
        self.read_items(source.parse().unwrap(), folder, path);
    }

    fn read_items(&mut self, items: TokenStream, folder: &Path, path: ModulePath) {
        let mut module = Module::default();
        let (mut tokens, mut code) = (items.into_iter(), Vec::new());
        while let Some(token) = tokens.next() {
            match token.to_string().as_str() {
                "mod" => {
                    let (name, body) = (tokens.next().unwrap().to_string(), tokens.next());
                    let (file, folder) = (folder.join(format!("{name}.rs")), folder.join(&name));
                    let path = [&path[..], &[name]].concat();
                    match body {
                        _ if is_for_tests(&code) => {}
                        Some(TokenTree::Group(it)) => self.read_items(it.stream(), &folder, path),
                        _ if file.exists() => self.read_file(&file, &folder, path),
                        _ => self.read_file(&folder.join("mod.rs"), &folder, path),
                    }
                }
                "use" => {
                    let tree = tokens.by_ref().take_while(|it| it.to_string() != ";");
                    let tree: Vec<_> = tree.collect();
                    if !is_for_tests(&code) {
                        module.add_use(Vec::new(), &tree);
                    }
                }
                _ => {
                    code.push(token);
                    continue;
                }
            }
            module.add_code(code.drain(..).collect());
        }
        module.add_code(code.into_iter().collect());
        self.0.insert(path, module);
    }
}

/// Whether the item that follows this code is compiled only for tests.
fn is_for_tests(before: &[TokenTree]) -> bool {
    let texts = (before.iter().rev()).map(|token| token.to_string().replace(' ', ""));
    texts
        .take_while(|text| !text.ends_with([';', '}']))
        .any(|text| text == "[cfg(test)]" || text.starts_with("[cfg(all(test,"))
}

impl Module {
    fn add_use(&mut self, mut path: Vec<String>, tree: &[TokenTree]) {
        let mut tokens = tree.iter();
        let mut alias = None;
        while let Some(token) = tokens.next() {
            match (token, token.to_string().as_str()) {
                (TokenTree::Group(group), _) => {
                    let list: Vec<_> = group.stream().into_iter().collect();
                    let trees = list.split(|it| it.to_string() == ",");
                    for tree in trees.filter(|tree| !tree.is_empty()) {
                        self.add_use(path.clone(), tree);
                    }
                    return;
                }
                (_, "*") => return self.globs.push(path),
                (_, "as") => alias = tokens.next().map(TokenTree::to_string),
                (_, ":" | "self") => {}
                (_, name) => path.push(name.to_owned()),
            }
        }
        let alias = alias.unwrap_or_else(|| path.last().unwrap().clone());
        self.aliases.insert(alias, path);
    }

    /// Works on tokens, so that it sees into macros too.
    fn add_code(&mut self, code: TokenStream) {
        let (mut path, mut colons) = (Vec::new(), 0);
        for token in code {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
                TokenTree::Ident(name) => {
                    self.add_path(std::mem::replace(&mut path, vec![name.to_string()]));
                }
                TokenTree::Group(group) if colons == 2 => {
                    let (prefix, names) = (std::mem::take(&mut path), group.stream().into_iter());
                    for name in names.filter(|it| matches!(it, TokenTree::Ident(_))) {
                        self.add_path([&prefix[..], &[name.to_string()]].concat());
                    }
                }
                other => {
                    self.add_path(std::mem::take(&mut path));
                    if let TokenTree::Group(group) = other {
                        self.add_code(group.stream());
                    }
                }
            }
            colons = 0;
        }
        self.add_path(path);
    }

    /// A lone word in lower case is most often a variable, or the `crate` of `pub(crate)`.
    fn add_path(&mut self, path: Vec<String>) {
        if path.len() > 1 || path.iter().any(|it| it.starts_with(char::is_uppercase)) {
            self.paths.push(path);
        }
    }
}

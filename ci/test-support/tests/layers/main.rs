//! Modules import one way: no circle anywhere, and nothing from a higher layer.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use imports::{Crate, ModulePath};

/// The modules of `dpdk`, lowest layer first. `docs/architecture.md` says what each layer is for.
const LAYERS: &[&str] = &[
    "cache checksum error ether id macros offloads wire",
    "ffi heap lcore memory runtime",
    "burst mbuf mempool",
    "acl gro gso hash ip_frag lpm meter rcu ring timer",
    "flow pdump port waitable",
    "capture net",
    "app eal guide pod smoltcp telemetry testing tokio",
];

fn workspace_crate(root: &str) -> Crate {
    Crate::read(
        &Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../..")
            .join(root),
    )
}

fn upward_imports(source: &Crate, layers: &[&str]) -> Vec<String> {
    let layer = |name: &str| {
        let found = (layers.iter()).position(|layer| layer.split(' ').any(|it| it == name));
        found.unwrap_or_else(|| panic!("give the module `{name}` a layer"))
    };
    for name in source.top_modules() {
        layer(name);
    }
    let imports = source.imports().into_iter();
    imports
        .filter(|it| (it.from.first().zip(it.to.first())).is_some_and(|(a, b)| layer(a) < layer(b)))
        .map(|it| format!("{} imports {}", it.from.join("::"), it.to.join("::")))
        .collect()
}

/// The imports that lie on a circle of sibling modules, each of which counts with its children.
/// A module and its own children are one unit, which may share a type.
fn circular_imports(source: &Crate) -> Vec<String> {
    let mut edges: BTreeMap<(ModulePath, ModulePath), String> = BTreeMap::new();
    for import in source.imports() {
        let (from, to) = (&import.from, &import.to);
        if let Some(fork) = from.iter().zip(to).position(|(a, b)| a != b) {
            let text = format!("{} imports {}", from.join("::"), to.join("::"));
            edges.insert((from[..=fork].to_vec(), to[..=fork].to_vec()), text);
        }
    }
    let reaches = |start: &ModulePath, goal: &ModulePath| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![start]);
        while let Some(module) = next.pop() {
            let onward = edges.keys().filter(|(from, _)| from == module);
            next.extend(onward.map(|(_, to)| to).filter(|to| seen.insert(*to)));
        }
        seen.contains(goal)
    };
    let circular = edges.iter().filter(|((from, to), _)| reaches(to, from));
    circular.map(|(_, text)| text.clone()).collect()
}

#[test]
fn no_module_imports_from_a_higher_layer() {
    let upward = upward_imports(&workspace_crate("dpdk/src/lib.rs"), LAYERS);
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_modules_import_each_other() {
    let roots = [
        "dpdk-sys/src/lib.rs",
        "dpdk/conformance/main.rs",
        "dpdk/src/lib.rs",
        "ping-responder/src/lib.rs",
        "ping-responder/src/main.rs",
    ];
    let circles = roots.map(|root| circular_imports(&workspace_crate(root)));
    assert!(circles.iter().all(Vec::is_empty), "{circles:#?}");
}

#[test]
fn both_faults_are_found_through_re_exports_and_macros() {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("circle.rs");
    let source = "
        mod low { pub fn f() { assert!(crate::High::works()); } }
        mod high { pub use inner::High; mod inner { use crate::low; pub struct High; } }
        mod aside { use crate::{High, low::f}; }
        pub use high::High;";
    fs::write(&root, source).unwrap();
    let source = Crate::read(&root);
    let (up, down) = ("low imports high::inner", "high::inner imports low");
    assert_eq!(upward_imports(&source, &["low", "high aside"]), [up]);
    assert_eq!(circular_imports(&source), [down, up]);
}

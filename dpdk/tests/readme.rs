//! The README's program is the `skeleton` example, which `examples.rs` builds and runs.

#[test]
fn the_readme_shows_the_skeleton_as_it_is() {
    let shown = concat!(
        "```rust\n",
        include_str!("../examples/skeleton.rs"),
        "```\n"
    );
    assert!(include_str!("../../README.md").contains(shown));
}

#[test]
fn the_skeleton_has_at_most_fifteen_lines() {
    let lines = include_str!("../examples/skeleton.rs").lines().count();
    assert!(lines <= 15, "it has {lines}");
}

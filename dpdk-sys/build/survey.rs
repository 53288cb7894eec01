//! Reads preprocessed C for what bindgen does not tell: which functions are inline or not yet
//! stable, and which constants it cannot work out.

use std::collections::HashMap;
use std::mem;

pub struct Function {
    pub name: String,
    /// The name of the header that declares it.
    pub file: String,
    pub is_static: bool,
    pub is_experimental: bool,
    pub is_internal: bool,
    /// It takes or returns a SIMD type, which Rust would pass in other registers.
    pub has_vectors: bool,
}

/// An integer macro that is made with another, such as `RTE_BIT64`.
pub struct Constant {
    pub name: String,
    pub file: String,
    pub bits: u32,
}

#[derive(Default)]
pub struct Survey {
    pub functions: Vec<Function>,
    pub constants: Vec<Constant>,
}

impl Survey {
    /// `source` is the output of `cc -E -dD`.
    pub fn of(source: &str) -> Self {
        let mut survey = Self::default();
        let (mut file, mut depth, mut declaration) = ("", 0_u32, String::new());
        let mut macros = Macros::default();
        for line in source.lines() {
            if let Some(marker) = line.strip_prefix("# ") {
                let path = marker.split('"').nth(1).unwrap_or_default();
                file = path.rsplit('/').next().unwrap_or_default();
            } else if !file.starts_with("rte_") && !file.starts_with("cmdline") {
                // The compiler's own headers are most of the text.
            } else if let Some(definition) = line.strip_prefix("#define ") {
                macros.define(definition, file);
            } else if !line.starts_with('#') {
                for letter in outside_quotes(line).chain([' ']) {
                    if depth == 0 && matches!(letter, ';' | '{') {
                        let text = mem::take(&mut declaration);
                        survey.functions.extend(function(&text, file));
                    }
                    match letter {
                        '{' => depth += 1,
                        '}' => depth = depth.saturating_sub(1),
                        ';' => {}
                        _ if depth == 0 => declaration.push(letter),
                        _ => {}
                    }
                }
            }
        }
        survey.constants = macros.constants();
        survey
    }
}

/// The line, less the punctuation inside its strings and characters.
fn outside_quotes(line: &str) -> impl Iterator<Item = char> {
    let (mut quote, mut escaped) = (None, false);
    line.chars().filter(move |&letter| {
        match quote {
            None if matches!(letter, '"' | '\'') => quote = Some(letter),
            Some(opening) if letter == opening && !escaped => quote = None,
            _ => {}
        }
        escaped = letter == '\\' && !escaped;
        quote.is_none() || !"{}();".contains(letter)
    })
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it| !is_in_name(it)).filter(|it| !it.is_empty())
}

fn function(declaration: &str, file: &str) -> Option<Function> {
    let mut depth = 0;
    let name = declaration.char_indices().find_map(|(at, letter)| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        let before = (letter == '(' && depth == 1).then(|| declaration[..at].trim_end())?;
        let name = before.rsplit(|it| !is_in_name(it)).next();
        name.filter(|name| *name != "__attribute__")
    })?;
    let has = |wanted: &[&str]| words(declaration).any(|word| wanted.contains(&word));
    (!name.is_empty() && !has(&["typedef"])).then(|| Function {
        name: name.to_owned(),
        file: file.to_owned(),
        is_static: has(&["static"]),
        is_experimental: declaration.contains(".text.experimental"),
        is_internal: declaration.contains(".text.internal"),
        has_vectors: has(&["xmm_t", "__m128i", "__m256i", "__m512i"]),
    })
}

/// The macros that take no arguments: each one's header and text.
#[derive(Default)]
struct Macros<'a>(HashMap<&'a str, (&'a str, &'a str)>);

impl<'a> Macros<'a> {
    fn define(&mut self, definition: &'a str, file: &'a str) {
        if let Some((name, text)) = definition.split_once(' ')
            && !name.contains('(')
        {
            self.0.insert(name, (file, text));
        }
    }

    fn constants(&self) -> Vec<Constant> {
        let constants = self.0.iter().filter_map(|(&name, &(file, _))| {
            let bits = self.bits(name, 0).filter(|&bits| bits > 0)?;
            let (name, file) = (name.to_owned(), file.to_owned());
            Some(Constant { name, file, bits })
        });
        let mut constants: Vec<_> = constants.collect();
        constants.sort_by(|one, other| one.name.cmp(&other.name));
        constants
    }

    /// For an integer expression, the width that the macros in it give it, or 0 if none does.
    fn bits(&self, word: &str, depth: u32) -> Option<u32> {
        match word {
            "RTE_BIT32" | "RTE_GENMASK32" | "RTE_SHIFT_VAL32" | "UINT32_C" => Some(32),
            "RTE_BIT64" | "RTE_GENMASK64" | "RTE_SHIFT_VAL64" | "UINT64_C" => Some(64),
            _ if word.starts_with(|it: char| it.is_ascii_digit()) => Some(0),
            _ => {
                let (_, text) = self.0.get(word).filter(|_| depth < 16)?;
                if text.contains(['{', '"', '.']) {
                    return None;
                }
                words(text).try_fold(0, |most, it| Some(self.bits(it, depth + 1)?.max(most)))
            }
        }
    }
}

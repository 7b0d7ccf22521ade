//! Text in a policy, with its wildcards and `${variables}`.

use super::Facts;

pub struct Pattern(Vec<Piece>);

enum Piece {
    Symbol(Symbol),
    Variable { key: String, default: Option<String> },
}

#[derive(Clone, Copy, PartialEq)]
enum Symbol {
    Literal(char),
    AnyOne,
    AnyRun,
}

/// Condition keys ignore letter case, but for the tag's name after a `/`.
pub fn fold_key(key: &str) -> String {
    let (name, tag) = key.split_at(key.find('/').unwrap_or(key.len()));
    name.to_ascii_lowercase() + tag
}

impl Pattern {
    pub fn new(mut text: &str, wildcards: bool, variables: bool) -> Self {
        let mut pieces = Vec::new();
        while let Some(first) = text.chars().next() {
            let variable =
                text.strip_prefix("${").filter(|_| variables).and_then(|rest| rest.split_once('}'));
            text = variable.map_or(&text[first.len_utf8()..], |(_, rest)| rest);
            pieces.push(match (variable.map(|(inside, _)| inside), first) {
                (Some(escaped @ ("*" | "?" | "$")), _) => {
                    Piece::Symbol(Symbol::Literal(escaped.as_bytes()[0].into()))
                }
                (Some(inside), _) => {
                    let (key, default) =
                        inside.split_once(',').map_or((inside, None), |(key, default)| (key, Some(default)));
                    Piece::Variable {
                        key: fold_key(key.trim()),
                        default: default.map(|text| text.trim().trim_matches('\'').into()),
                    }
                }
                (None, '*') if wildcards => Piece::Symbol(Symbol::AnyRun),
                (None, '?') if wildcards => Piece::Symbol(Symbol::AnyOne),
                (None, literal) => Piece::Symbol(Symbol::Literal(literal)),
            });
        }
        Self(pieces)
    }

    /// A variable's value is taken literally, and one without a value fits nothing.
    pub fn fits(&self, text: &str, facts: &Facts) -> bool {
        self.fits_by(text, facts, |a, b| a == b)
    }

    pub fn fits_ignoring_case(&self, text: &str, facts: &Facts) -> bool {
        self.fits_by(text, facts, |a, b| a.to_lowercase().eq(b.to_lowercase()))
    }

    /// Whether it could fit some text that starts with `prefix`, judged by its literal start.
    pub fn might_fit_under(&self, prefix: &str) -> bool {
        let mut pieces = self.0.iter();
        for wanted in prefix.chars() {
            match pieces.next() {
                Some(Piece::Symbol(Symbol::Literal(literal))) if *literal == wanted => {}
                Some(Piece::Symbol(Symbol::Literal(_))) | None => return false,
                Some(_) => return true,
            }
        }
        true
    }

    /// Whether it is sure to fit every text that starts with `prefix`. Tags differ from object to object.
    pub fn fits_all_under(&self, prefix: &str, facts: &Facts) -> bool {
        let is_tag = |piece: &Piece| matches!(piece, Piece::Variable { key, .. } if key.contains("tag/"));
        matches!(self.0.last(), Some(Piece::Symbol(Symbol::AnyRun)))
            && !self.0.iter().any(is_tag)
            && self.fits(prefix, facts)
    }

    /// Whether it names one fixed text.
    pub fn is_fixed(&self) -> bool {
        self.0.iter().all(|piece| matches!(piece, Piece::Symbol(Symbol::Literal(_))))
    }

    /// The first variable that has several values may stand for any of them. Trying the values of
    /// further ones too would multiply the cost.
    fn fits_by(&self, text: &str, facts: &Facts, same: fn(char, char) -> bool) -> bool {
        let several = self.0.iter().find_map(|piece| match piece {
            Piece::Variable { key, .. } => Some((key, facts(key))).filter(|(_, values)| values.len() > 1),
            Piece::Symbol(_) => None,
        });
        let Some((key, values)) = several else { return self.fits_filled_in(text, facts, same) };
        values.iter().any(|value| {
            let chosen = |asked: &str| if asked == key { vec![value.clone()] } else { facts(asked) };
            self.fits_filled_in(text, &chosen, same)
        })
    }

    fn fits_filled_in(&self, text: &str, facts: &Facts, same: fn(char, char) -> bool) -> bool {
        let (mut symbols, mut filled_in) = (Vec::with_capacity(self.0.len()), 0);
        for piece in &self.0 {
            match piece {
                Piece::Symbol(symbol) => symbols.push(*symbol),
                Piece::Variable { key, default } => match facts(key).pop().or_else(|| default.clone()) {
                    // Values that together are longer than the text cannot fit, and need no room.
                    Some(value) if filled_in + value.chars().count() <= text.len() => {
                        filled_in += value.chars().count();
                        symbols.extend(value.chars().map(Symbol::Literal));
                    }
                    _ => return false,
                },
            }
        }
        glob(&symbols, &text.chars().collect::<Vec<_>>(), same)
    }
}

/// Goes back to the last `*` only, so the cost is at most the product of the two lengths.
fn glob(symbols: &[Symbol], text: &[char], same: fn(char, char) -> bool) -> bool {
    let (mut at, mut read, mut last_run) = (0, 0, None);
    while read < text.len() {
        match (symbols.get(at), &mut last_run) {
            (Some(Symbol::AnyRun), _) => {
                at += 1;
                last_run = Some((at, read));
            }
            (Some(Symbol::AnyOne), _) => (at, read) = (at + 1, read + 1),
            (Some(Symbol::Literal(wanted)), _) if same(*wanted, text[read]) => {
                (at, read) = (at + 1, read + 1)
            }
            (_, Some((after_run, taken))) => {
                *taken += 1;
                (at, read) = (*after_run, *taken);
            }
            (_, None) => return false,
        }
    }
    symbols[at..].iter().all(|symbol| *symbol == Symbol::AnyRun)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_and_variables_fit_what_they_should() {
        let facts = |key: &str| if key == "aws:username" { vec!["a*".to_owned()] } else { Vec::new() };
        for (pattern, text, fits) in [
            ("b/*", "b/", true),
            ("b/*", "b", false),
            ("*a*b?", "xaxbxbé", true),
            ("*a*b?", "xaxb", false),
            ("b/${AWS:username}/*", "b/a*/key", true),
            ("b/${aws:username}/*", "b/ab/key", false),
            ("b/${aws:absent}*", "b/", false),
            ("b/${aws:absent, 'guest'}", "b/guest", true),
            ("${*}", "*", true),
            ("${*}", "a", false),
        ] {
            assert_eq!(Pattern::new(pattern, true, true).fits(text, &facts), fits, "{pattern} {text}");
        }
    }
}

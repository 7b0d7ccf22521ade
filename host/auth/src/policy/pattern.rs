//! Text in a policy, with its wildcards and `${variables}`.

use super::evaluation::Evaluation;

pub struct Pattern(Vec<Piece>);

enum Piece {
    Symbol(Symbol),
    /// Boxed, since each character of a pattern takes the room of the largest piece.
    Variable(Box<Variable>),
}

struct Variable {
    key: String,
    default: Option<String>,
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
                    Piece::Variable(Box::new(Variable {
                        key: fold_key(key.trim()),
                        default: default.map(|text| text.trim().trim_matches('\'').into()),
                    }))
                }
                (None, '*') if wildcards => Piece::Symbol(Symbol::AnyRun),
                (None, '?') if wildcards => Piece::Symbol(Symbol::AnyOne),
                (None, literal) => Piece::Symbol(Symbol::Literal(literal)),
            });
        }
        Self(pieces)
    }

    /// A variable's value is taken literally, and one without a value fits nothing.
    pub fn fits(&self, text: &str, evaluation: &Evaluation) -> bool {
        // Most patterns differ from the text within a few characters, which is quicker to see.
        if !self.might_fit_under(text) {
            evaluation.spend(self.0.len());
            return false;
        }
        // So is a literal start that only `*` follows.
        if let [start @ .., Piece::Symbol(Symbol::AnyRun)] = &*self.0
            && start.iter().all(|piece| matches!(piece, Piece::Symbol(Symbol::Literal(_))))
        {
            return evaluation.spend(self.0.len()) && text.chars().take(start.len()).count() == start.len();
        }
        self.fits_by(text, evaluation, |a, b| a == b)
    }

    pub fn fits_ignoring_case(&self, text: &str, evaluation: &Evaluation) -> bool {
        self.fits_by(text, evaluation, |a, b| a.to_lowercase().eq(b.to_lowercase()))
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
    pub fn fits_all_under(&self, prefix: &str, evaluation: &Evaluation) -> bool {
        let is_tag =
            |piece: &Piece| matches!(piece, Piece::Variable(variable) if variable.key.contains("tag/"));
        matches!(self.0.last(), Some(Piece::Symbol(Symbol::AnyRun)))
            && !self.0.iter().any(is_tag)
            && self.fits(prefix, evaluation)
    }

    /// Whether it names one fixed text.
    pub fn is_fixed(&self) -> bool {
        self.0.iter().all(|piece| matches!(piece, Piece::Symbol(Symbol::Literal(_))))
    }

    /// The first variable that has several values may stand for any of them. Trying the values of
    /// further ones too would multiply the cost.
    fn fits_by(&self, text: &str, evaluation: &Evaluation, same: fn(char, char) -> bool) -> bool {
        if !evaluation.spend(self.0.len()) {
            return false;
        }
        let several = self.0.iter().find_map(|piece| match piece {
            Piece::Variable(variable) => {
                Some((&variable.key, evaluation.values(&variable.key))).filter(|(_, values)| values.len() > 1)
            }
            Piece::Symbol(_) => None,
        });
        let fits = |chosen| {
            self.fill_in(chosen, text.len(), evaluation)
                .is_some_and(|symbols| glob(&symbols, text, evaluation, same))
        };
        let Some((key, values)) = &several else { return fits(None) };
        values
            .iter()
            .any(|value| evaluation.spend(self.0.len()) && fits(Some((key.as_str(), value.as_str()))))
    }

    /// `None` if a variable has no value, or if the values together are longer than `room`.
    fn fill_in(
        &self,
        chosen: Option<(&str, &str)>,
        mut room: usize,
        evaluation: &Evaluation,
    ) -> Option<Vec<Symbol>> {
        let mut symbols = Vec::with_capacity(self.0.len());
        for piece in &self.0 {
            match piece {
                Piece::Symbol(symbol) => symbols.push(*symbol),
                Piece::Variable(variable) => {
                    let Variable { key, default } = &**variable;
                    let value = match chosen {
                        Some((chosen_key, value)) if chosen_key == key => value.into(),
                        _ => evaluation.values(key).pop().or_else(|| default.clone())?,
                    };
                    room =
                        room.checked_sub(value.chars().count()).filter(|_| evaluation.spend(value.len()))?;
                    symbols.extend(value.chars().map(Symbol::Literal));
                }
            }
        }
        Some(symbols)
    }
}

/// What follows the last `*` is held to the end of the text, so the usual patterns search nothing.
/// The rest goes back to the latest `*` only, and pays for each try.
fn glob(mut symbols: &[Symbol], text: &str, evaluation: &Evaluation, same: fn(char, char) -> bool) -> bool {
    let fits = |symbol: Symbol, found: Option<char>| match symbol {
        Symbol::Literal(wanted) => found.is_some_and(|found| same(wanted, found)),
        Symbol::AnyOne | Symbol::AnyRun => found.is_some(),
    };
    let mut text = text.chars();
    while let [earlier @ .., last @ (Symbol::Literal(_) | Symbol::AnyOne)] = symbols {
        if !fits(*last, text.next_back()) {
            return false;
        }
        symbols = earlier;
    }
    if symbols.is_empty() {
        return text.next().is_none();
    }
    let mut at = 0;
    let mut last_run = None;
    while let Some(&symbol) = symbols.get(at) {
        at += 1;
        if symbol == Symbol::AnyRun {
            last_run = Some((at, text.clone()));
        } else if !fits(symbol, text.next()) {
            let Some((after_run, rest)) = &mut last_run else { return false };
            if rest.next().is_none() || !evaluation.spend(at - *after_run) {
                return false;
            }
            (at, text) = (*after_run, rest.clone());
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Caller;
    use crate::policy::PolicyRequest;

    #[test]
    fn wildcards_and_variables_fit_what_they_should() {
        let condition_keys =
            |key: &str| if key == "aws:username" { vec!["a*".to_owned()] } else { Vec::new() };
        let request = PolicyRequest {
            condition_keys: &condition_keys,
            ..PolicyRequest::new(&Caller::Anonymous, "", "")
        };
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
            assert_eq!(
                Pattern::new(pattern, true, true).fits(text, &Evaluation::new(&request)),
                fits,
                "{pattern} {text}"
            );
        }
    }
}

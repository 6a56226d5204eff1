//! The parser. Chains of operators are flat lists, so a tree is only as deep as its brackets.

use crate::base::error::{Checked, Span};

/// The deepest nesting of brackets, signs and powers.
pub const MAX_NESTING: usize = 64;

#[derive(Clone, Debug)]
pub struct Syntax {
    pub span: Span,
    pub form: Form,
}

#[derive(Clone, Debug)]
pub enum Form {
    Number(f64),
    Name(String),
    /// A quoted path.
    Text(String),
    List(Vec<Syntax>),
    Call(String, Vec<Syntax>),
    Member(Box<Syntax>, String),
    /// `-` or `not`.
    Prefix(&'static str, Box<Syntax>),
    /// Operators of one precedence, from left to right.
    Chain(Box<Syntax>, Vec<(&'static str, Syntax)>),
}

impl Syntax {
    pub fn is_name(&self, name: &str) -> bool {
        matches!(&self.form, Form::Name(own) if own == name)
    }

    /// It, and all that it is made of.
    pub fn parts(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.children().into_iter().flat_map(Self::parts)).collect()
    }

    pub fn children(&self) -> Vec<&Self> {
        match &self.form {
            Form::List(items) | Form::Call(_, items) => items.iter().collect(),
            Form::Member(operand, _) | Form::Prefix(_, operand) => vec![operand],
            Form::Chain(first, rest) => [&**first].into_iter().chain(rest.iter().map(|(_, next)| next)).collect(),
            _ => Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Token {
    Number(f64),
    Name(String),
    Text(String),
    Symbol(&'static str),
    End,
}

/// What may be typed, and what it means. Longer spellings come first.
#[rustfmt::skip]
const SYMBOLS: [(&str, &str); 31] = [
    ("**", "^"), ("<=", "<="), (">=", ">="), ("==", "=="), ("!=", "!="), ("+", "+"), ("-", "-"), ("*", "*"), ("/", "/"),
    ("^", "^"), ("<", "<"), (">", ">"), ("(", "("), (")", ")"), ("[", "["), ("]", "]"), (",", ","), (".", "."),
    ("−", "-"), ("–", "-"), ("‐", "-"), ("‑", "-"), ("×", "*"), ("·", "*"), ("⋅", "*"), ("÷", "/"), ("≤", "<="),
    ("≥", ">="), ("≠", "!="), ("²", "²"), ("³", "³"),
];

fn continues_name(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_'
}

/// Whether a text can stand as a name in an expression.
pub fn is_name(text: &str) -> bool {
    text.chars().all(continues_name) && text.starts_with(|c: char| !c.is_ascii_digit())
}

/// Parses an expression. `locate` turns a range of `text` into its place in the file.
pub fn parse(text: &str, locate: &dyn Fn(usize, usize) -> Span) -> Checked<Syntax> {
    let mut parser = Parser { tokens: tokens(text, locate)?, next: 0, depth: 0 };
    let syntax = parser.chain(0)?;
    let (token, span) = parser.take();
    match token {
        Token::End => Ok(syntax),
        Token::Symbol(")" | "]") => {
            Err(span.fault("this bracket closes nothing").help("remove it, or open one before"))
        }
        Token::Symbol(",") => Err(span.fault("a comma outside brackets").help("decimals take a point: 0.5")),
        _ => Err(span.fault("expected an operator here").help("a product needs `*`, as in 2*x")),
    }
}

fn tokens(text: &str, locate: &dyn Fn(usize, usize) -> Span) -> Checked<Vec<(Token, Span)>> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(c) = rest.chars().next() {
        let start = text.len() - rest.len();
        let fault = |length: usize, message: &str| locate(start, start + length).fault(message);
        let (token, length) = if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
            let length = number_length(rest);
            match rest[..length].replace(['−', '–'], "-").parse::<f64>() {
                Ok(number) if number.is_finite() => (Token::Number(number), length),
                _ => return Err(fault(length, "this is not a finite number")),
            }
        } else if continues_name(c) {
            let length = rest.find(|c| !continues_name(c)).unwrap_or(rest.len());
            let token = match &rest[..length] {
                "π" => Token::Name("pi".into()),
                word => ["and", "or", "not"]
                    .into_iter()
                    .find(|&k| k == word)
                    .map_or(Token::Name(word.into()), Token::Symbol),
            };
            (token, length)
        } else if c == '"' || c == '\'' {
            let length = rest[1..].find(c).ok_or_else(|| fault(1, "this quote is never closed"))?;
            (Token::Text(rest[1..=length].into()), length + 2)
        } else if let Some((typed, symbol)) = SYMBOLS.iter().find(|(typed, _)| rest.starts_with(typed)) {
            (Token::Symbol(symbol), typed.len())
        } else {
            let fault = fault(c.len_utf8(), &format!("`{}` has no meaning in an expression", c.escape_debug()));
            return Err(match c {
                '=' => fault.help("compare with `==`"),
                '&' | '|' | '!' => fault.help("join conditions with `and`, `or` and `not`"),
                _ => fault,
            });
        };
        tokens.push((token, locate(start, start + length)));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, locate(text.len(), text.len())));
    Ok(tokens)
}

fn number_length(text: &str) -> usize {
    let after_mantissa = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let exponent = after_mantissa.strip_prefix(['e', 'E']).map(|e| e.strip_prefix(['+', '-', '−', '–']).unwrap_or(e));
    let digits = exponent.filter(|e| e.starts_with(|c: char| c.is_ascii_digit()));
    text.len() - digits.map_or(after_mantissa, |e| e.trim_start_matches(|c: char| c.is_ascii_digit())).len()
}

/// The binary operators, from the loosest to the tightest.
const LEVELS: [&[&str]; 5] = [&["or"], &["and"], &["<", "<=", ">", ">=", "==", "!="], &["+", "-"], &["*", "/"]];
const COMPARISONS: usize = 2;

struct Parser {
    tokens: Vec<(Token, Span)>,
    next: usize,
    depth: usize,
}

impl Parser {
    fn take(&mut self) -> (Token, Span) {
        self.next += 1;
        self.tokens[self.next.min(self.tokens.len()) - 1].clone()
    }

    fn accept(&mut self, symbols: &[&str]) -> Option<(&'static str, Span)> {
        let &(Token::Symbol(symbol), span) = self.tokens.get(self.next)? else { return None };
        symbols.contains(&symbol).then(|| self.next += 1).map(|()| (symbol, span))
    }

    fn nested(&mut self, at: Span, parse: impl FnOnce(&mut Self) -> Checked<Syntax>) -> Checked<Syntax> {
        if self.depth == MAX_NESTING {
            let fault = at.fault(format!("the expression is nested more than {MAX_NESTING} deep"));
            return Err(fault.help("give its parts names in [define]"));
        }
        self.depth += 1;
        let syntax = parse(self);
        self.depth -= 1;
        syntax
    }

    fn chain(&mut self, level: usize) -> Checked<Syntax> {
        if level == LEVELS.len() {
            return self.signed();
        }
        if level == COMPARISONS
            && let Some((not, span)) = self.accept(&["not"])
        {
            let operand = self.nested(span, |parser| parser.chain(level))?;
            return Ok(Syntax { span: span.to(operand.span), form: Form::Prefix(not, operand.into()) });
        }
        let (first, mut rest) = (self.chain(level + 1)?, Vec::new());
        while let Some((op, _)) = self.accept(LEVELS[level]) {
            rest.push((op, self.chain(level + 1)?));
        }
        Ok(match rest.last() {
            Some((_, last)) => Syntax { span: first.span.to(last.span), form: Form::Chain(first.into(), rest) },
            None => first,
        })
    }

    fn signed(&mut self) -> Checked<Syntax> {
        if let Some((sign, span)) = self.accept(&["+", "-"]) {
            let operand = self.nested(span, Self::signed)?;
            let span = span.to(operand.span);
            return Ok(if sign == "+" { operand } else { Syntax { span, form: Form::Prefix(sign, operand.into()) } });
        }
        let mut base = self.atom()?;
        for _ in 0..2 {
            if let Some((_, dot)) = self.accept(&["."]) {
                let (Token::Name(member), span) = self.take() else {
                    return Err(dot.fault("expected a component after the dot, such as `.x` or `.xy`"));
                };
                base = Syntax { span: base.span.to(span), form: Form::Member(base.into(), member) };
            }
        }
        let exponent = match self.accept(&["^", "²", "³"]) {
            None => return Ok(base),
            Some(("^", span)) => self.nested(span, Self::signed)?,
            Some((power, span)) => Syntax { span, form: Form::Number(if power == "²" { 2.0 } else { 3.0 }) },
        };
        Ok(Syntax { span: base.span.to(exponent.span), form: Form::Chain(base.into(), vec![("^", exponent)]) })
    }

    fn atom(&mut self) -> Checked<Syntax> {
        let (token, span) = self.take();
        let (form, last) = match token {
            Token::Number(number) => (Form::Number(number), span),
            Token::Text(text) => (Form::Text(text), span),
            Token::Name(name) => match self.accept(&["("]) {
                Some((_, open)) => self.items(open, ")").map(|(items, last)| (Form::Call(name, items), last))?,
                None => (Form::Name(name), span),
            },
            Token::Symbol("[") => self.items(span, "]").map(|(items, last)| (Form::List(items), last))?,
            Token::Symbol("(") => {
                let (mut items, last) = self.items(span, ")")?;
                match items.pop() {
                    Some(item) if items.is_empty() => (item.form, last),
                    _ => {
                        let fault = span.to(last).fault("round brackets hold one expression");
                        return Err(fault.help("a vector takes square brackets, [a, b], and a decimal takes a point"));
                    }
                }
            }
            Token::End => {
                return Err(span.fault("the expression ends too early").help("a number or a name must follow"));
            }
            Token::Symbol(symbol) => return Err(span.fault(format!("expected a number or a name, found `{symbol}`"))),
        };
        Ok(Syntax { span: span.to(last), form })
    }

    /// The items between brackets, and the place of the closing one.
    fn items(&mut self, open: Span, close: &str) -> Checked<(Vec<Syntax>, Span)> {
        let mut items = Vec::new();
        loop {
            if let Some((_, span)) = self.accept(&[close]) {
                return Ok((items, span));
            }
            items.push(self.nested(open, |parser| parser.chain(0))?);
            match self.take() {
                (Token::Symbol(","), _) => {}
                (Token::Symbol(symbol), span) if symbol == close => return Ok((items, span)),
                (Token::End, _) => {
                    return Err(open.fault("this bracket is never closed").help(format!("add `{close}`")));
                }
                (_, span) => {
                    let fault = span.fault(format!("expected an operator, `,` or `{close}` here"));
                    return Err(fault.help("a product needs `*`, as in 2*x"));
                }
            }
        }
    }
}

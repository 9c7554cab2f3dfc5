//! The little of XML that a workbook needs.

use xmlparser::{ElementEnd, Token, Tokenizer};

pub(super) enum Event<'a> {
    /// An element's name, and its attributes.
    Open(&'a str, XmlAttributes<'a>),
    Text(String),
    Close(&'a str),
}

#[derive(Default)]
pub(super) struct XmlAttributes<'a>(Vec<(&'a str, &'a str)>);

impl<'a> XmlAttributes<'a> {
    /// As it is written; see [`unescape`].
    pub(super) fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().find(|(own, _)| *own == name).map(|&(_, value)| value)
    }
}

/// Visits a document, with its names free of their prefixes. No entity that it declares is expanded.
pub(super) fn walk<'a>(xml: &'a [u8], mut visit: impl FnMut(Event<'a>)) -> Result<(), String> {
    let mut name = "";
    let mut attributes = XmlAttributes::default();
    for token in Tokenizer::from(str::from_utf8(xml).map_err(|error| error.to_string())?) {
        match token.map_err(|error| error.to_string())? {
            Token::ElementStart { local, .. } => name = local.as_str(),
            Token::Attribute { local, value, .. } => attributes.0.push((local.as_str(), value.as_str())),
            Token::ElementEnd { end: ElementEnd::Close(_, local), .. } => visit(Event::Close(local.as_str())),
            Token::ElementEnd { end, .. } => {
                visit(Event::Open(name, std::mem::take(&mut attributes)));
                if end == ElementEnd::Empty {
                    visit(Event::Close(name));
                }
            }
            Token::Text { text } => visit(Event::Text(unescape(text.as_str()))),
            Token::Cdata { text, .. } => visit(Event::Text(text.as_str().to_owned())),
            _ => {}
        }
    }
    Ok(())
}

pub(super) fn unescape(text: &str) -> String {
    let character = |name: &str| match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => match name.strip_prefix("#x") {
            Some(digits) => char::from_u32(u32::from_str_radix(digits, 16).ok()?),
            None => char::from_u32(name.strip_prefix('#')?.parse().ok()?),
        },
    };
    let mut parts = text.split('&');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let entity = part.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest)));
        let (character, rest) = entity.unwrap_or(('&', part));
        plain.push(character);
        plain.push_str(rest);
    }
    plain
}

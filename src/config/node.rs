//! OPC UA node ids as text.

/// A namespace by URI, which is stable, or by index, which may shift when the server restarts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Namespace<'a> {
    /// `nsu=urn:plant`.
    Uri(&'a str),
    /// `ns=2`.
    Index(u16),
}

/// A node id as the config writes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeAddress<'a> {
    /// What stands before the identifier.
    pub namespace: Namespace<'a>,
    /// `s=FT101.DP`, `i=1001`, `g=…` or `b=…`.
    pub identifier: &'a str,
}

impl<'a> NodeAddress<'a> {
    /// `None` when the text is no node id.
    pub fn parse(text: &'a str) -> Option<NodeAddress<'a>> {
        let (namespace, identifier) = if let Some(rest) = text.strip_prefix("nsu=") {
            let end = [";s=", ";i=", ";g=", ";b="]
                .iter()
                .filter_map(|mark| rest.find(mark))
                .min()
                .filter(|end| *end > 0)?;
            (Namespace::Uri(&rest[..end]), &rest[end + 1..])
        } else if let Some(rest) = text.strip_prefix("ns=") {
            let (index, identifier) = rest.split_once(';')?;
            (Namespace::Index(index.parse().ok()?), identifier)
        } else {
            (Namespace::Index(0), text)
        };
        let valid = match identifier.split_once('=')? {
            ("i", number) => number.parse::<u32>().is_ok(),
            ("g", guid) => {
                guid.len() == 36 && guid.chars().all(|c| c.is_ascii_hexdigit() || c == '-')
            }
            ("s" | "b", name) => (1..=4096).contains(&name.len()),
            _ => false,
        };
        valid.then_some(NodeAddress {
            namespace,
            identifier,
        })
    }

    /// The identifier without its `s=`.
    pub fn name(&self) -> &'a str {
        &self.identifier[2..]
    }
}

/// What an export calls a node, or one element of it: `FT101.DP`, `Values[3]`.
#[cfg(feature = "gateway")]
pub(crate) fn heading(node: &str, index: Option<u32>) -> Option<String> {
    let name = NodeAddress::parse(node)?.name();
    Some(index.map_or(name.to_owned(), |index| format!("{name}[{index}]")))
}

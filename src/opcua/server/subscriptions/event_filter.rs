//! Which events a client wants, and which of their fields.

use crate::opcua::channel::codec;
use crate::opcua::server::limits;
use crate::opcua::server::nodes::Nodes;
use crate::opcua::server::space::Event;
use async_opcua::types::{
    AttributeId, ByteString, ContentFilterElement, ElementOperand, EventFilter, ExtensionObject,
    FilterOperator as Op, LiteralOperand, LocalizedText, NodeId, SimpleAttributeOperand,
    StatusCode, Variant,
};
use std::cmp::Ordering;

/// Every event here has the fields of `BaseEventType` and no more. Clients ask for many others, which are null.
#[derive(Clone, Copy, Debug)]
enum EventField {
    EventId,
    EventType,
    SourceNode,
    SourceName,
    Time,
    Message,
    Severity,
    Absent,
}

impl EventField {
    fn named(operand: &SimpleAttributeOperand) -> EventField {
        let name = match operand.browse_path.as_deref() {
            Some([name])
                if name.namespace_index == 0
                    && operand.attribute_id == AttributeId::Value as u32 =>
            {
                name.name.as_ref()
            }
            _ => "",
        };
        match name {
            "EventId" => EventField::EventId,
            "EventType" => EventField::EventType,
            "SourceNode" => EventField::SourceNode,
            "SourceName" => EventField::SourceName,
            "Time" | "ReceiveTime" => EventField::Time,
            "Message" => EventField::Message,
            "Severity" => EventField::Severity,
            _ => EventField::Absent,
        }
    }

    fn of(self, event: &Event) -> Variant {
        match self {
            EventField::EventId => ByteString::from(event.id.to_vec()).into(),
            EventField::EventType => event.kind.clone().into(),
            EventField::SourceNode => event.source.clone().into(),
            EventField::SourceName => event.source_name.as_str().into(),
            EventField::Time => event.time.into(),
            EventField::Message => LocalizedText::from(event.message.as_str()).into(),
            EventField::Severity => event.severity.into(),
            EventField::Absent => Variant::Empty,
        }
    }
}

#[derive(Debug)]
enum Operand {
    Literal(Variant),
    Field(EventField),
    /// The result of a later element.
    Element(usize),
}

#[derive(Debug)]
struct Element {
    operator: Op,
    operands: Vec<Operand>,
}

impl Element {
    /// An element may refer only to those in `later`, so there are no cycles.
    fn new(
        requested: &ContentFilterElement,
        later: std::ops::Range<usize>,
    ) -> Result<Element, StatusCode> {
        let operand = |requested: &ExtensionObject| {
            if let Some(literal) = requested.inner_as::<LiteralOperand>() {
                let context = codec::context();
                let bytes = async_opcua::types::BinaryEncodable::byte_len(
                    &literal.value,
                    &context.context(),
                );
                return (bytes <= limits::KEPT_TEXT_BYTES)
                    .then(|| Operand::Literal(literal.value.clone()));
            }
            if let Some(field) = requested.inner_as::<SimpleAttributeOperand>() {
                return Some(Operand::Field(EventField::named(field)));
            }
            let index = requested.inner_as::<ElementOperand>()?.index as usize;
            later.contains(&index).then_some(Operand::Element(index))
        };
        let given = requested.filter_operands.iter().flatten();
        let operands: Option<Vec<Operand>> = given.map(operand).collect();
        let operands = operands.ok_or(StatusCode::BadFilterOperandInvalid)?;
        let counts = match requested.filter_operator {
            Op::IsNull | Op::Not | Op::OfType => 1..=1,
            Op::Between => 3..=3,
            Op::InList => 2..=usize::MAX,
            Op::InView | Op::RelatedTo | Op::Cast => {
                return Err(StatusCode::BadFilterOperatorUnsupported);
            }
            _ => 2..=2,
        };
        if !counts.contains(&operands.len()) {
            return Err(StatusCode::BadFilterOperandCountMismatch);
        }
        Ok(Element {
            operator: requested.filter_operator,
            operands,
        })
    }

    /// Null where the operands do not suit the operator.
    fn evaluate(&self, values: &[Variant], event: &Event, nodes: &Nodes) -> Option<Variant> {
        let order = |index: usize| compare(&values[0], &values[index]);
        let truth = |index: usize| match values[index] {
            Variant::Boolean(truth) => Some(truth),
            _ => None,
        };
        let bits = |index: usize| Some(values[index].as_f64()? as i64);
        let result = match self.operator {
            Op::IsNull => values[0].is_empty(),
            Op::Equals | Op::InList => {
                (1..values.len()).any(|index| order(index) == Some(Ordering::Equal))
            }
            Op::GreaterThan => order(1)?.is_gt(),
            Op::LessThan => order(1)?.is_lt(),
            Op::GreaterThanOrEqual => order(1)?.is_ge(),
            Op::LessThanOrEqual => order(1)?.is_le(),
            Op::Between => order(1)?.is_ge() && order(2)?.is_le(),
            Op::Like => is_like(text(&values[0])?, text(&values[1])?),
            Op::Not => !truth(0)?,
            Op::And => truth(0) != Some(false) && truth(1)? && truth(0)?,
            Op::Or => truth(0) == Some(true) || truth(1)? || truth(0)?,
            Op::OfType => nodes.is_subtype(&event.kind, node_id(&values[0])?),
            Op::BitwiseAnd => return Some((bits(0)? & bits(1)?).into()),
            Op::BitwiseOr => return Some((bits(0)? | bits(1)?).into()),
            Op::InView | Op::RelatedTo | Op::Cast => return None,
        };
        Some(result.into())
    }
}

fn text(value: &Variant) -> Option<&str> {
    match value {
        Variant::String(text) => Some(text.as_ref()),
        Variant::LocalizedText(text) => Some(text.text.as_ref()),
        _ => None,
    }
}

fn node_id(value: &Variant) -> Option<&NodeId> {
    match value {
        Variant::NodeId(id) => Some(id),
        Variant::ExpandedNodeId(id) => Some(&id.node_id),
        _ => None,
    }
}

fn compare(left: &Variant, right: &Variant) -> Option<Ordering> {
    let number = |value: &Variant| value.as_f64().or_else(|| text(value)?.parse().ok());
    if let (Some(left), Some(right)) = (text(left), text(right)) {
        return Some(left.cmp(right));
    }
    if let (Some(left), Some(right)) = (node_id(left), node_id(right)) {
        return (left == right).then_some(Ordering::Equal);
    }
    match (left, right) {
        (Variant::DateTime(left), Variant::DateTime(right)) => Some(left.cmp(right)),
        (Variant::Boolean(_) | Variant::ByteString(_), _) => {
            (left == right).then_some(Ordering::Equal)
        }
        _ => number(left)?.partial_cmp(&number(right)?),
    }
}

/// `%` is any run, `_` any character, `[a-c]` and `[^a-c]` are sets, and `\` takes the next as it is.
fn is_like(text: &str, pattern: &str) -> bool {
    let text: Vec<char> = text.chars().collect();
    // For each length, whether the pattern so far matches that much of the text.
    let mut matched = vec![false; text.len() + 1];
    matched[0] = true;
    let mut pattern = pattern.chars();
    while let Some(sign) = pattern.next() {
        if sign == '%' {
            let first = matched.iter().position(|matched| *matched);
            matched[first.unwrap_or(text.len() + 1)..].fill(true);
            continue;
        }
        let set: Vec<char> = match sign {
            '[' => pattern.by_ref().take_while(|sign| *sign != ']').collect(),
            '\\' => pattern.next().into_iter().collect(),
            '_' => vec!['^'],
            sign => vec![sign],
        };
        let is_inverse = matches!(sign, '[' | '_') && set.first() == Some(&'^');
        for length in (0..text.len()).rev() {
            matched[length + 1] = matched[length]
                && is_in(text[length], &set[usize::from(is_inverse)..]) != is_inverse;
        }
        matched[0] = false;
    }
    matched[text.len()]
}

fn is_in(letter: char, set: &[char]) -> bool {
    match set {
        [] => false,
        [low, '-', high, rest @ ..] => (*low..=*high).contains(&letter) || is_in(letter, rest),
        [only, rest @ ..] => *only == letter || is_in(letter, rest),
    }
}

#[derive(Debug)]
pub(super) struct ParsedEventFilter {
    selected: Vec<EventField>,
    elements: Vec<Element>,
}

impl ParsedEventFilter {
    pub(super) fn new(requested: &ExtensionObject) -> Result<ParsedEventFilter, StatusCode> {
        let requested = match requested.inner_as::<EventFilter>() {
            Some(requested) => requested,
            None if requested.is_null() => return Err(StatusCode::BadMonitoredItemFilterInvalid),
            None => return Err(StatusCode::BadFilterNotAllowed),
        };
        let clauses = requested.select_clauses.iter().flatten();
        let selected: Vec<EventField> = clauses.map(EventField::named).collect();
        let requested = requested.where_clause.elements.as_deref();
        let requested = requested.unwrap_or_default();
        let operands = requested
            .iter()
            .flat_map(|element| element.filter_operands.iter().flatten());
        if !(1..=limits::SELECT_CLAUSES).contains(&selected.len())
            || operands.count() > limits::WHERE_OPERANDS
        {
            return Err(StatusCode::BadEventFilterInvalid);
        }
        let mut elements = Vec::new();
        for (index, element) in requested.iter().enumerate() {
            elements.push(Element::new(element, index + 1..requested.len())?);
        }
        Ok(ParsedEventFilter { selected, elements })
    }

    pub(super) fn passes(&self, event: &Event, nodes: &Nodes) -> bool {
        let mut results = vec![Variant::Empty; self.elements.len()];
        for (index, element) in self.elements.iter().enumerate().rev() {
            let value = |operand: &Operand| match operand {
                Operand::Literal(value) => value.clone(),
                Operand::Field(field) => field.of(event),
                Operand::Element(later) => results[*later].clone(),
            };
            let values: Vec<Variant> = element.operands.iter().map(value).collect();
            results[index] = element.evaluate(&values, event, nodes).unwrap_or_default();
        }
        results
            .first()
            .is_none_or(|result| *result == Variant::Boolean(true))
    }

    pub(super) fn fields(&self, event: &Event) -> Vec<Variant> {
        self.selected.iter().map(|field| field.of(event)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::is_like;

    #[test]
    fn patterns_match_whole_texts() {
        for pattern in [
            "dp%",
            "%raised",
            "%_frozen%",
            "d[n-q]\\_%",
            "[^a-c]p%d",
            "dp_frozen raised",
            "%",
        ] {
            assert!(is_like("dp_frozen raised", pattern), "{pattern}");
        }
        for pattern in ["", "dp", "%cleared", "_dp%", "[^d]%", "dp\\%", "d[]%"] {
            assert!(!is_like("dp_frozen raised", pattern), "{pattern}");
        }
    }
}

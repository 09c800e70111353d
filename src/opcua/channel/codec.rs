//! Messages to bytes and back, with the guards that the library's decoder lacks.

use super::Failure;
use async_opcua::core::Message;
use async_opcua::types::{
    BinaryDecodable, BinaryEncodable, ContextOwned, DecodingOptions, NamespaceMap, NodeId,
    StatusCode,
};
use std::io::Read;

pub(crate) const MOST_ARRAY_ELEMENTS: usize = 200_000;
pub(crate) const LONGEST_STRING: usize = 1 << 20;
/// One byte can decode to a hundred, so the count of fields bounds the memory.
const MOST_FIELDS: usize = 1_000_000;
/// The library limits the nesting of some types only.
const MOST_STACK: usize = 128 << 10;

/// Each use needs its own, since the library counts the depth of decoding in it.
pub(crate) fn context() -> ContextOwned {
    context_for(MOST_ARRAY_ELEMENTS)
}

fn context_for(most_elements: usize) -> ContextOwned {
    let options = DecodingOptions {
        max_string_length: LONGEST_STRING,
        max_byte_string_length: LONGEST_STRING,
        max_array_length: most_elements,
        ..DecodingOptions::default()
    };
    ContextOwned::new_default(NamespaceMap::new(), options)
}

pub(crate) fn encode(message: &impl Message) -> Result<Vec<u8>, Failure> {
    let (context, mut bytes) = (context(), Vec::new());
    let context = context.context();
    message
        .type_id()
        .encode(&mut bytes, &context)
        .and_then(|()| message.encode(&mut bytes, &context))
        .map_err(|error| Failure::new(StatusCode::BadEncodingError, error))?;
    Ok(bytes)
}

/// The library allocates whatever length a structure claims before it reads it. So the first
/// try cuts each number that may be such a length. If that try passes, none of them was one.
pub(crate) fn decode<M: Message>(bytes: &[u8]) -> Result<M, Failure> {
    let mut reader = BoundedReader::new(bytes, true);
    let message = decode_from(&mut reader)?;
    if !reader.has_cut {
        return Ok(message);
    }
    drop(message);
    decode_from(&mut BoundedReader::new(bytes, false))
}

/// The handle of a request that cannot be decoded whole.
pub(crate) fn request_handle(bytes: &[u8]) -> Option<u32> {
    let (context, mut reader) = (context(), BoundedReader::new(bytes, true));
    let context = context.context();
    let _type = NodeId::decode(&mut reader, &context).ok()?;
    let _session = NodeId::decode(&mut reader, &context).ok()?;
    let _time = i64::decode(&mut reader, &context).ok()?;
    u32::decode(&mut reader, &context).ok()
}

fn decode_from<M: Message>(reader: &mut BoundedReader) -> Result<M, Failure> {
    let context = context_for(reader.rest.len().min(MOST_ARRAY_ELEMENTS));
    let context = context.context();
    let failed = |error: async_opcua::types::Error| {
        Failure::new(error.status(), "a message cannot be decoded")
    };
    let kind = NodeId::decode(reader, &context).map_err(failed)?;
    let kind = kind.as_object_id().map_err(|_| {
        let cause = "a message is of an unknown kind";
        Failure::new(StatusCode::BadServiceUnsupported, cause)
    })?;
    M::decode_by_object_id(reader, kind, &context).map_err(failed)
}

/// Fails a decoder that goes too deep or too far.
struct BoundedReader<'a> {
    rest: &'a [u8],
    stack_start: usize,
    fields: usize,
    cuts_lengths: bool,
    has_cut: bool,
    /// The last field was a byte that can announce a structure's body.
    may_precede_length: bool,
}

fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl BoundedReader<'_> {
    fn new(bytes: &[u8], cuts_lengths: bool) -> BoundedReader<'_> {
        BoundedReader {
            rest: bytes,
            stack_start: stack_position(),
            fields: 0,
            cuts_lengths,
            has_cut: false,
            may_precede_length: false,
        }
    }
}

impl Read for BoundedReader<'_> {
    fn read(&mut self, field: &mut [u8]) -> std::io::Result<usize> {
        self.fields += 1;
        if self.fields > MOST_FIELDS || stack_position().abs_diff(self.stack_start) > MOST_STACK {
            return Err(std::io::ErrorKind::InvalidData.into());
        }
        let count = self.rest.read(field)?;
        let too_long = self.rest.len().max(LONGEST_STRING) as i32 + 1;
        if self.cuts_lengths
            && self.may_precede_length
            && let Ok(number) = <&mut [u8; 4]>::try_from(&mut *field)
            && i32::from_le_bytes(*number) > too_long
        {
            *number = too_long.to_le_bytes();
            self.has_cut = true;
        }
        self.may_precede_length = matches!(field, [1 | 2]);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use async_opcua::core::ResponseMessage;
    use async_opcua::types::{DataValue, ReadResponse, ResponseHeader};

    fn response(value: DataValue) -> ResponseMessage {
        let response_header = ResponseHeader::null();
        ReadResponse {
            response_header,
            results: Some(vec![value]),
            diagnostic_infos: None,
        }
        .into()
    }

    /// A read's response, whose one value is these bytes.
    fn decode_value(value: &[u8]) -> Result<ResponseMessage, Failure> {
        let mut bytes = encode(&response(DataValue::null())).unwrap();
        let place = bytes.len() - 5;
        bytes.splice(place..=place, value.iter().copied());
        decode(&bytes)
    }

    #[test]
    fn endless_nesting_is_refused() {
        let (has_value, data_value, diagnostics, has_inner) = (1, 23, 25, 0x40);
        assert!(
            decode_value(&[has_value, data_value, has_value, diagnostics, has_inner, 0]).is_ok()
        );
        assert!(decode_value(&[has_value, data_value].repeat(400_000)).is_err());
        assert!(
            decode_value(&[vec![has_value, diagnostics], vec![has_inner; 900_000]].concat())
                .is_err()
        );
    }

    #[test]
    fn a_structure_of_two_gigabytes_is_cut_before_it_is_allocated() {
        let mut reader = BoundedReader::new(&[2, 0xff, 0xff, 0xff, 0x7f], true);
        let mut length = [0; 4];
        reader.read_exact(&mut [0]).unwrap();
        reader.read_exact(&mut length).unwrap();
        assert!(u32::from_le_bytes(length) < 2 << 20);
        assert!(decode_value(&[1, 22, 0, 99, 2, 0xff, 0xff, 0xff, 0x7f]).is_err());
    }

    #[test]
    fn a_status_that_looks_like_such_a_length_is_kept() {
        let mut value = DataValue::null();
        value.value = Some(2_u8.into());
        value.status = Some(StatusCode::UncertainSubNormal);
        let sent = response(value);
        assert_eq!(
            decode::<ResponseMessage>(&encode(&sent).unwrap()).unwrap(),
            sent
        );
    }
}

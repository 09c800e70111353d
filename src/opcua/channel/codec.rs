//! Messages to bytes and back, with the guards that the library's decoder lacks.

use super::Failure;
use async_opcua::core::Message;
use async_opcua::types::type_loader::{
    FallbackTypeLoader, TypeLoader, TypeLoaderCollection, TypeLoaderPriority,
};
use async_opcua::types::{
    BinaryDecodable, BinaryEncodable, Context, ContextOwned, DataTypeId, DecodingOptions,
    DynEncodable, EncodingResult, GeneratedTypeLoader, NamespaceMap, NodeId, ObjectId, StatusCode,
};
use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;

pub(crate) const MOST_ARRAY_ELEMENTS: usize = 200_000;
pub(crate) const LONGEST_STRING: usize = 1 << 20;
/// One byte can decode to a hundred, so the count of fields bounds the memory.
const MOST_FIELDS: usize = 1_000_000;
/// The library limits the nesting of some types only.
const MOST_STACK: usize = 128 << 10;
/// Each repair costs another decoding of the whole message. This bounds the bytes of all of them.
const MOST_REPAIR_BYTES: usize = 16 << 20;
/// Stands for an IndexRange that cannot be parsed, so that only its own item fails.
pub(crate) const INVALID_INDEX_RANGE: &str = "4294967295,4294967295,4294967295";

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
    // Of two loaders with one priority, the earlier is asked first.
    let mut loaders = TypeLoaderCollection::new_empty();
    loaders.add_type_loader(OpaqueArguments);
    loaders.add_type_loader(GeneratedTypeLoader);
    loaders.add_type_loader(FallbackTypeLoader);
    ContextOwned::new(NamespaceMap::new(), loaders, options)
}

/// Leaves an `Argument` as bytes. The library allocates a dimension for each rank that one claims.
struct OpaqueArguments;

impl TypeLoader for OpaqueArguments {
    fn load_from_binary(
        &self,
        kind: &NodeId,
        body: &mut dyn Read,
        context: &Context<'_>,
        length: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        if *kind != DataTypeId::Argument && *kind != ObjectId::Argument_Encoding_DefaultBinary {
            return None;
        }
        FallbackTypeLoader.load_from_binary(kind, body, context, length)
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Core
    }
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

/// A string that the library refuses, and one to put in its place.
struct Repair {
    /// With its length.
    field: Range<usize>,
    text: String,
}

struct DecodingError {
    failure: Failure,
    repair: Option<Repair>,
}

pub(crate) fn decode<M: Message>(bytes: &[u8]) -> Result<M, Failure> {
    decode_guarded(bytes).map_err(|error| error.failure)
}

/// The same, but text that is not UTF-8 is read as Latin-1, and a malformed IndexRange as [`INVALID_INDEX_RANGE`].
pub(crate) fn decode_with_repairs<M: Message>(bytes: &[u8]) -> Result<M, Failure> {
    let mut bytes = Cow::Borrowed(bytes);
    let mut budget = MOST_REPAIR_BYTES;
    loop {
        let error = match decode_guarded(&bytes) {
            Ok(message) => return Ok(message),
            Err(error) => error,
        };
        let Repair { field, text } = error.repair.ok_or(error.failure)?;
        budget = budget.checked_sub(bytes.len()).ok_or_else(|| {
            let cause = "a message has too many malformed strings";
            Failure::new(StatusCode::BadEncodingLimitsExceeded, cause)
        })?;
        let mut encoded = Vec::new();
        super::put_string(&mut encoded, text.as_bytes());
        bytes.to_mut().splice(field, encoded);
    }
}

/// The library allocates whatever length a structure claims before it reads it. So the first
/// try cuts each number that may be such a length. If that try passes, none of them was one.
fn decode_guarded<M: Message>(bytes: &[u8]) -> Result<M, DecodingError> {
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

fn decode_from<M: Message>(reader: &mut BoundedReader) -> Result<M, DecodingError> {
    let context = context_for(reader.rest.len().min(MOST_ARRAY_ELEMENTS));
    let context = context.context();
    let kind = NodeId::decode(reader, &context).map_err(|error| reader.failed(&error))?;
    let kind = kind.as_object_id().map_err(|_| {
        let cause = "a message is of an unknown kind";
        DecodingError {
            failure: Failure::new(StatusCode::BadServiceUnsupported, cause),
            repair: None,
        }
    })?;
    M::decode_by_object_id(reader, kind, &context).map_err(|error| reader.failed(&error))
}

/// Fails a decoder that goes too deep or too far.
struct BoundedReader<'a> {
    whole: &'a [u8],
    rest: &'a [u8],
    last_field: Range<usize>,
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
            whole: bytes,
            rest: bytes,
            last_field: 0..0,
            stack_start: stack_position(),
            fields: 0,
            cuts_lengths,
            has_cut: false,
            may_precede_length: false,
        }
    }

    fn failed(&self, error: &async_opcua::types::Error) -> DecodingError {
        DecodingError {
            failure: Failure::new(error.status(), "a message cannot be decoded"),
            repair: self.repair(&error.to_string()),
        }
    }

    /// The library stops just after the string that it refuses, and tells why only in words.
    fn repair(&self, why: &str) -> Option<Repair> {
        let refused = &self.whole[self.last_field.clone()];
        let text = if why.contains("not valid UTF-8") {
            encoding_rs::mem::decode_latin1(refused).into_owned()
        } else if why.contains("NumericRangeError") {
            INVALID_INDEX_RANGE.to_owned()
        } else {
            return None;
        };
        let field = self.last_field.start.checked_sub(size_of::<i32>())?..self.last_field.end;
        Some(Repair { field, text })
    }
}

impl Read for BoundedReader<'_> {
    fn read(&mut self, field: &mut [u8]) -> std::io::Result<usize> {
        self.fields += 1;
        if self.fields > MOST_FIELDS || stack_position().abs_diff(self.stack_start) > MOST_STACK {
            return Err(std::io::ErrorKind::InvalidData.into());
        }
        let start = self.whole.len() - self.rest.len();
        let count = self.rest.read(field)?;
        self.last_field = start..start + count;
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
    fn text_that_is_not_utf_8_is_read_as_latin_1_and_bytes_stay_as_they_are() {
        let header = ResponseHeader::new_good(7);
        let header = ResponseHeader {
            timestamp: async_opcua::types::DateTime::null(),
            ..header
        };
        let values = |text: &str| {
            let bytes = async_opcua::types::ByteString::from(b"\xb0C".to_vec());
            let mut values = vec![DataValue::value_only(bytes)];
            values.extend([text, text].map(DataValue::value_only));
            ResponseMessage::from(ReadResponse {
                response_header: header.clone(),
                results: Some(values),
                diagnostic_infos: None,
            })
        };
        let mut sent = encode(&values("T ~C")).unwrap();
        for byte in sent.iter_mut().filter(|byte| **byte == b'~') {
            *byte = 0xb0;
        }
        assert!(decode::<ResponseMessage>(&sent).is_err());
        let read: ResponseMessage = decode_with_repairs(&sent).unwrap();
        assert_eq!(read, values("T °C"));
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
    fn an_argument_is_not_given_the_dimensions_that_it_claims() {
        let (no_text, no_type, rank) = ([0xff; 4], [0, 0], 1_000_000_i32.to_le_bytes());
        let argument = [&no_text[..], &no_type, &rank, &[0; 4], &[0]].concat();
        let length = (argument.len() as i32).to_le_bytes();
        for kind in [296_u16, 298] {
            let value = [
                &[1, 22, 1, 0][..],
                &kind.to_le_bytes(),
                &[1],
                &length,
                &argument,
            ];
            let message = decode_value(&value.concat()).unwrap();
            let length = encode(&message).unwrap().len();
            assert!(length < 100, "{kind}: {length} bytes");
        }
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

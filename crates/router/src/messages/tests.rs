//! Streams are made of known messages, and must show their boundaries there and nowhere else, however they are split.

use base64::prelude::{BASE64_STANDARD, Engine};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn payload() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![8 => vec(any::<u8>(), 0..8), 2 => vec(any::<u8>(), 120..300), 1 => Just(vec![0x88; 65_536])]
}

fn envelope() -> impl Strategy<Value = Vec<u8>> {
    (0..2u8, payload())
        .prop_map(|(flags, payload)| [&[flags][..], &(payload.len() as u32).to_be_bytes(), &payload].concat())
}

/// An envelope that the server flushed in two parts, each with its own padding.
fn text_envelope() -> impl Strategy<Value = Vec<u8>> {
    (envelope(), any::<Index>()).prop_map(|(bytes, flush)| {
        let (first, second) = bytes.split_at(flush.index(bytes.len()));
        (BASE64_STANDARD.encode(first) + &BASE64_STANDARD.encode(second)).into()
    })
}

fn frame(first: u8, is_masked: bool, payload: &[u8]) -> Vec<u8> {
    let mut length = match payload.len() {
        short @ ..126 => vec![short as u8],
        medium @ ..65_536 => [&[126][..], &(medium as u16).to_be_bytes()].concat(),
        long => [&[127][..], &(long as u64).to_be_bytes()].concat(),
    };
    if is_masked {
        length[0] |= 0x80;
        length.extend([0x88; 4]);
    }
    [&[first][..], &length, payload].concat()
}

/// Fragments, with a ping before each but the first.
fn websocket_message() -> impl Strategy<Value = Vec<u8>> {
    (vec(payload(), 1..4), any::<bool>()).prop_map(|(fragments, is_masked)| {
        let frames = fragments.iter().enumerate().map(|(index, payload)| {
            let first =
                if index == 0 { 0x42 } else { 0 } | if index + 1 == fragments.len() { 0x80 } else { 0 };
            frame(first, is_masked, payload)
        });
        frames.collect::<Vec<_>>().join(&frame(0x89, is_masked, b"ping")[..])
    })
}

/// An event or a comment, up to the first byte of its last line end.
fn event(line_end: &'static str) -> impl Strategy<Value = String> {
    let lines = ("data:[ -~]{0,9}", vec("(id|data|):[ -~]{0,9}|data", 0..3));
    let event = lines.prop_map(move |(first, more)| [vec![first], more].concat().join(line_end) + line_end);
    prop_oneof![event, ":[ -~]{0,9}"].prop_map(move |text| text + &line_end[..1])
}

fn stream() -> impl Strategy<Value = (Format, Vec<Vec<u8>>)> {
    let events = select(&["\n", "\r", "\r\n"][..]).prop_flat_map(|line_end| {
        // After a CR the event is over already, so the LF counts as a message of its own.
        let with_rest = move |event: String| [event.into_bytes(), line_end[1..].into()];
        vec(event(line_end), 1..5).prop_map(move |events| {
            events.into_iter().flat_map(with_rest).filter(|part| !part.is_empty()).collect()
        })
    });
    prop_oneof![
        (select(&[Rpc::Grpc, Rpc::Web, Rpc::Connect][..]).prop_map(Format::Rpc), vec(envelope(), 1..5)),
        (Just(Format::Rpc(Rpc::WebText)), vec(text_envelope(), 1..5)),
        (Just(Format::WebSocket), vec(websocket_message(), 1..4)),
        (Just(Format::Events), events),
    ]
}

fn ends_of(messages: &[Vec<u8>]) -> Vec<usize> {
    (0..=messages.len()).map(|count| messages[..count].iter().map(Vec::len).sum()).collect()
}

/// Cuts `bytes` into pieces whose sizes repeat `sizes`.
fn split<'a>(mut bytes: &'a [u8], sizes: &'a [usize]) -> impl Iterator<Item = &'a [u8]> {
    sizes.iter().cycle().map_while(move |size| bytes.split_off(..(*size).min(bytes.len()).max(1)))
}

fn sizes() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..8usize, 1..100_000usize], 1..5)
}

fn after(format: Format, bytes: &[u8]) -> Position {
    let mut position = Position::start(format);
    position.advance(bytes, false);
    position
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(6455), failure_persistence: None, ..Config::default() })]

    #[test]
    fn boundaries_are_where_messages_end((format, messages) in stream(), sizes in sizes()) {
        let (bytes, ends) = (messages.concat(), ends_of(&messages));
        let (mut position, mut offset) = (Position::start(format), 0);
        for piece in split(&bytes, &sizes) {
            offset += position.advance(piece, false);
            prop_assert_eq!(position.place(), if ends.contains(&offset) { Place::Between } else { Place::Within });
        }
        prop_assert_eq!(offset, bytes.len());
    }

    #[test]
    fn a_stream_stops_at_the_next_boundary((format, messages) in stream(), from in any::<Index>(), sizes in sizes()) {
        let (bytes, ends) = (messages.concat(), ends_of(&messages));
        let from = from.index(bytes.len());
        let mut position = after(format, &bytes[..from]);
        let taken: usize = split(&bytes[from..], &sizes).map(|piece| position.advance(piece, true)).sum();
        let unary_ends = if matches!(format, Format::Rpc(_)) { 2 } else { 0 };
        let stop = ends.into_iter().skip(unary_ends).find(|end| *end >= from);
        prop_assert_eq!((from + taken, position.is_stop()), (stop.unwrap_or(bytes.len()), stop.is_some()));
    }

    #[test]
    fn any_bytes_are_all_taken((format, _) in stream(), bytes in vec(any::<u8>(), 0..200), sizes in sizes()) {
        let mut position = Position::start(format);
        let taken: usize = split(&bytes, &sizes).map(|piece| position.advance(piece, false)).sum();
        prop_assert_eq!(taken, bytes.len());
    }
}

#[test]
fn a_stream_that_has_ended_itself_is_not_ended_again() {
    let rpcs =
        [Rpc::Web, Rpc::WebText, Rpc::Connect].map(|rpc| (Format::Rpc(rpc), rpc.last_envelope(b"status")));
    let closes =
        [None, Some([1, 2, 3, 4])].map(|mask| (Format::WebSocket, close_frame(GOING_AWAY, "bye", mask)));
    for (format, end) in rpcs.into_iter().chain(closes) {
        assert_eq!(after(format, &end[..end.len() - 1]).place(), Place::Within, "{format:?}");
        assert_eq!(after(format, &end).place(), Place::Ended, "{format:?}");
    }
}

#[test]
fn base64_has_a_boundary_only_after_a_whole_group() {
    let place = |text: &[u8]| after(Format::Rpc(Rpc::WebText), text).place();
    let unpadded = BASE64_STANDARD.encode([0; 15]);
    let places = [8, 16, 20].map(|length| place(&unpadded.as_bytes()[..length]));
    assert_eq!(places, [Place::Within, Place::Within, Place::Between]);
    assert_eq!(place(b"AAAA\r\nAAA=\r\n"), Place::Between);
    assert_eq!(place(b"<!>?AAAAAAA="), Place::Within);
}

#[test]
fn a_content_type_names_its_protocol_in_any_case() {
    for (content_type, expected) in [
        ("application/grpc", Some(Rpc::Grpc)),
        ("Application/GRPC+proto", Some(Rpc::Grpc)),
        ("application/grpc-web ; charset=utf-8", Some(Rpc::Web)),
        ("application/grpc-web-text+proto", Some(Rpc::WebText)),
        ("application/connect+json;charset=utf-8", Some(Rpc::Connect)),
        ("application/grpc-webby", None),
        ("application/json; x=grpc", None),
        ("text/grpc", None),
        ("", None),
    ] {
        assert_eq!(Rpc::of(content_type.as_bytes()), expected, "{content_type}");
    }
}

#![cfg(test)]

use std::sync::Arc;

use bytes::Bytes;
use cloister_broker::scrub::{Length, NearMisses, Needle, Scrubber};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

/// Two letters, so that secrets overlap themselves and each other, and texts are full of near misses.
const SECRET: &str = "[ab]{1,8}";
const CHUNK: &str = "[ab ]{0,6}";

fn needles(secrets: &[String]) -> Arc<[Needle]> {
    secrets.iter().map(|secret| Needle::new(secret, "<X>")).collect()
}

fn scrubber(secrets: &[String], length: Length) -> Scrubber {
    Scrubber::new(needles(secrets), length, Arc::default())
}

/// The definition: from the left, the longest secret at each place, unless an earlier one has covered all of it.
fn by_definition(secrets: &[String], text: &str, length: Length) -> String {
    let (mut clean, mut covered) = (String::new(), 0);
    for start in 0..text.len() {
        let found = secrets.iter().filter(|secret| text[start..].starts_with(*secret)).map(String::len).max();
        let end = start + found.unwrap_or(1);
        if covered < end {
            clean += match (found, length) {
                (None, _) => &text[start..end],
                (Some(_), Length::MayChange) => "<X>",
                (Some(found), Length::Kept) => &"<X>*****"[covered - start..found],
            };
            covered = end;
        }
    }
    clean
}

fn scrubbed(secrets: &[String], chunks: &[String], length: Length, pauses: bool) -> String {
    let (mut scrubber, mut clean) = (scrubber(secrets, length), Vec::new());
    for chunk in chunks {
        clean.extend(scrubber.push(chunk.clone().into()));
        if pauses {
            clean.extend(scrubber.release());
        }
    }
    clean.extend(scrubber.finish());
    String::from_utf8(clean).unwrap()
}

proptest! {
    #![proptest_config(Config { cases: 1024, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn where_a_stream_is_cut_does_not_matter(
        secrets in prop::collection::vec(SECRET, 1..4), chunks in prop::collection::vec(CHUNK, 0..12), keeps_length: bool,
    ) {
        let length = if keeps_length { Length::Kept } else { Length::MayChange };
        prop_assert_eq!(scrubbed(&secrets, &chunks, length, false), by_definition(&secrets, &chunks.concat(), length));
    }

    #[test]
    fn pauses_let_no_secret_out_and_lose_no_byte(
        secrets in prop::collection::vec(SECRET, 1..4), chunks in prop::collection::vec(CHUNK, 0..12),
    ) {
        let (text, kept) = (chunks.concat(), scrubbed(&secrets, &chunks, Length::Kept, true));
        let changed = scrubbed(&secrets, &chunks, Length::MayChange, true);
        prop_assert_eq!(kept.len(), text.len());
        prop_assert!(secrets.iter().all(|secret| !kept.contains(secret) && !changed.contains(secret)));
        if secrets.iter().all(|secret| !text.contains(secret)) {
            prop_assert_eq!((&kept, &changed), (&text, &text));
        }
    }

    #[test]
    fn where_chunks_end_says_nothing_about_the_secret(
        one in "[ab]{1,8}c", other in "[ab]{1,8}c", chunks in prop::collection::vec("[ab ]{0,90}", 0..6),
    ) {
        let pieces = |secret: String| {
            let mut scrubber = scrubber(&[secret], Length::MayChange);
            Vec::from_iter(chunks.iter().map(|chunk| scrubber.push(chunk.clone().into())))
        };
        prop_assert_eq!(pieces(one), pieces(other));
    }

    #[test]
    fn a_long_word_is_scrubbed_across_chunks(secret in "[ab]{6,70}", gaps in prop::collection::vec("[ab]{0,80}", 2..5), size in 1..100_usize) {
        let text = gaps.join(&secret);
        let chunks = Vec::from_iter(text.as_bytes().chunks(size).map(|chunk| String::from_utf8_lossy(chunk).into_owned()));
        let secrets = [secret];
        prop_assert_eq!(scrubbed(&secrets, &chunks, Length::MayChange, false), by_definition(&secrets, &text, Length::MayChange));
    }

    #[test]
    fn a_large_chunk_in_two_pieces_is_the_same_as_in_one(
        secrets in prop::collection::vec(SECRET, 1..4), keeps_length: bool,
        chunks in prop::collection::vec((CHUNK, prop::sample::select(&[0, 5000]), CHUNK, any::<bool>()), 0..6),
    ) {
        let length = if keeps_length { Length::Kept } else { Length::MayChange };
        let (mut joining, mut parting) = (scrubber(&secrets, length), scrubber(&secrets, length));
        for (start, filling, end, pauses) in chunks {
            let chunk = Bytes::from(start + &"c".repeat(filling) + &end);
            prop_assert_eq!(parting.push_apart(chunk.clone()).concat(), joining.push(chunk));
            if pauses {
                prop_assert_eq!(parting.release(), joining.release());
            }
        }
        prop_assert_eq!(parting.finish(), joining.finish());
    }

    #[test]
    fn a_chunk_that_cannot_end_in_a_secret_goes_out_whole(secret in SECRET, chunk in "[ab ]{0,20}\n") {
        let secrets = [secret];
        let clean = scrubber(&secrets, Length::MayChange).push(chunk.clone().into());
        prop_assert_eq!(clean, by_definition(&secrets, &chunk, Length::MayChange));
    }
}

/// A stream of one broker, and what it has sent when it pauses after `start`.
fn paused_after(start: &'static str, near_misses: &Arc<NearMisses>) -> (Scrubber, Vec<u8>) {
    let mut scrubber =
        Scrubber::new(needles(&["sk-live-secret".into()]), Length::MayChange, Arc::clone(near_misses));
    let sent = [scrubber.push(Bytes::from(start)), scrubber.release()].concat();
    (scrubber, sent)
}

#[test]
fn a_pause_releases_all_but_a_long_start_of_a_secret() {
    let near_misses = Arc::default();
    assert_eq!(paused_after("he asks", &near_misses).1, b"he asks");

    let (mut echo, sent) = paused_after("key=sk-live", &near_misses);
    assert_eq!(sent, b"key=");
    assert_eq!(echo.push("-secret\n".into()), "<X>\n");
    assert_eq!(paused_after("he asks", &near_misses).1, b"he asks");
}

#[test]
fn a_large_chunk_is_not_copied_behind_the_word_that_has_waited() {
    let (mut scrubber, chunk) = (scrubber(&["secret".into()], Length::Kept), Bytes::from(vec![b' '; 5000]));
    scrubber.push("a sec".into());
    let [word, rest] = scrubber.push_apart(chunk.clone());
    assert_eq!((&*word, rest.as_ptr()), (b"sec".as_slice(), chunk.as_ptr()));
}

#[test]
fn after_one_good_guess_pauses_tell_no_more() {
    let near_misses = Arc::default();
    assert_eq!(paused_after("a sk-lX", &near_misses).1, b"a sk-lX");

    let (mut guess, sent) = paused_after("a sk-li", &near_misses);
    assert_eq!(sent, b"a ");
    guess.push(" sk-live-secret\n".into());

    assert_eq!(paused_after("a sk-liX", &near_misses).1, b"a ");
    assert_eq!(paused_after("a sk-liv", &near_misses).1, b"a ");
}

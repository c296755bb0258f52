#![no_main]

use cloister_broker::scrub::range::{Sent, Slicer, Wanted};

libfuzzer_sys::fuzz_target!(|input: (&str, &str, u8, u8)| {
    let (wanted, sent, reach, size) = input;
    let Some(wanted) = Wanted::parse(format!("bytes={wanted}").as_bytes()) else { return };
    assert!(Wanted::parse(wanted.widened(u64::from(reach) + 1).as_bytes()).is_some());
    let Some(sent) = Sent::parse(format!("bytes {sent}").as_bytes()) else { return };
    let Some(ranges) = wanted.within(&sent, reach.into()) else { return };
    assert!(ranges.iter().all(|range| sent.bytes.start <= range.start && range.start < range.end));
    assert!(ranges.iter().all(|range| range.end <= sent.bytes.end));
    assert!(ranges.is_sorted_by(|earlier, later| earlier.end < later.start));

    let mut slicer = Slicer::multipart(&sent, ranges, "text/plain", "boundary");
    let (announced, body) =
        (slicer.length(), vec![0; (sent.bytes.end - sent.bytes.start).min(4096) as usize]);
    let cut: usize =
        body.chunks(usize::from(size) + 1).map(|chunk| slicer.push(chunk.to_vec().into()).len()).sum();
    if let Ok(last) = slicer.finish(Default::default()) {
        assert_eq!((cut + last.len()) as u64, announced);
    }
});

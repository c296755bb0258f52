//! The heads of a ranged request to a host that is scrubbed, and of its answer.

use std::hash::{BuildHasher, RandomState};

use cloister_proxy::headers::{has_token, remove_where};
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, TRANSFER_ENCODING},
    request, response,
};

use super::response::cannot_look_into;
use crate::{
    flow::Stop,
    scrub::{
        self, Needle, Recoding,
        range::{Sent, Slicer, Wanted, in_bytes},
    },
};

/// A server that knows several of these goes by the first.
const RANGE_HEADERS: [&str; 5] = ["x-ms-range", "x-amz-range", "range", "request-range", "x-range"];
/// It leaves room for a longer credential that comes while the server answers.
const SMALLEST_MARGIN: usize = 1 << 10;

/// Which part of a body the server has been asked for.
pub enum Asked {
    Whole,
    Widened(Wanted),
    /// A part of an S3 object, which ends where its upload did.
    UploadedPart,
}

fn is_range(name: &str) -> bool {
    name.ends_with("range") && RANGE_HEADERS.contains(&name)
}

fn has_range(headers: &HeaderMap) -> bool {
    headers.keys().any(|name| is_range(name.as_str()))
}

pub fn widen(request: &mut request::Parts, needles: &[Needle]) -> Asked {
    let (headers, query) = (&mut request.headers, request.uri.query().unwrap_or_default());
    if !has_range(headers) {
        let names_part = query.split('&').any(|parameter| parameter.starts_with("partNumber="));
        return if names_part { Asked::UploadedPart } else { Asked::Whole };
    }
    // In a write, a range says where the bytes go, and in Azure's lists which bytes to list.
    let reads = !matches!(request.method, Method::HEAD | Method::PUT | Method::PATCH | Method::DELETE)
        && !query.split('&').any(|parameter| matches!(parameter, "comp=pagelist" | "comp=rangelist"));
    let mut all = RANGE_HEADERS.iter().flat_map(|name| headers.get_all(*name));
    let Some(header) = all.find(|header| reads && in_bytes(header.as_bytes()).is_some()) else {
        return Asked::Whole;
    };
    let margin = (scrub::reach(needles) * Recoding::GROWTH).max(SMALLEST_MARGIN);
    let widened = Wanted::parse(header.as_bytes())
        .and_then(|wanted| Some((HeaderValue::try_from(wanted.widened(margin as u64)).ok()?, wanted)));
    let Some((widened, wanted)) = widened else {
        // A range that is not valid may be ignored.
        remove_where(headers, is_range);
        return Asked::Whole;
    };
    headers
        .iter_mut()
        .filter(|(name, _)| is_range(name.as_str()))
        .for_each(|(_, value)| *value = widened.clone());
    // Azure would hash the margins too, and refuses to hash more than the 4 MiB that its clients ask for.
    remove_where(headers, |name| name.starts_with("x-ms-range-get-content-"));
    Asked::Widened(wanted)
}

/// Makes the head that of the client's own ranges. `None` if the body needs no cutting.
pub fn narrow(head: &mut response::Parts, asked: &Asked, needles: &[Needle]) -> Result<Option<Slicer>, Stop> {
    let is_partial = head.status == StatusCode::PARTIAL_CONTENT;
    let wanted = match asked {
        Asked::Widened(wanted) if head.status.is_success() => Some(wanted),
        // Any other server ignores `partNumber`, and has cut the body for another reason.
        Asked::UploadedPart if head.headers.contains_key("x-amz-mp-parts-count") => return Ok(None),
        Asked::Whole | Asked::UploadedPart if is_partial => None,
        _ => return Ok(None),
    };
    let unasked = || cannot_look_into("a range that was not asked for; ask with the Range header");
    let Some(header) = head.headers.get(CONTENT_RANGE).filter(|header| in_bytes(header.as_bytes()).is_some())
    else {
        // APIs also page through lists with this status, in units of their own.
        let is_cut = wanted.is_some() || has_token(&head.headers, CONTENT_TYPE, "multipart/byteranges");
        return if is_partial && is_cut { Err(unasked()) } else { Ok(None) };
    };
    let sent = Sent::parse(header.as_bytes())
        .ok_or_else(|| cannot_look_into("a Content-Range that is not valid"))?;
    let Some(wanted) = wanted else { return if sent.is_whole() { Ok(None) } else { Err(unasked()) } };
    let ranges = wanted.within(&sent, scrub::reach(needles) as u64).ok_or_else(unasked)?;
    if sent.is_whole() && ranges == std::slice::from_ref(&sent.bytes) {
        return Ok(None);
    }

    // These describe the bytes that the server has sent.
    let digests = ["content-md5", "content-digest", "x-ms-content-crc64", "x-amz-checksum-"];
    remove_where(&mut head.headers, |name| digests.iter().any(|digest| name.starts_with(digest)));
    head.headers.remove(TRANSFER_ENCODING);
    head.status = StatusCode::PARTIAL_CONTENT;
    head.extensions.remove::<hyper::ext::ReasonPhrase>();
    let (slicer, name, value) = match &ranges[..] {
        [] => {
            head.status = StatusCode::RANGE_NOT_SATISFIABLE;
            let total = sent.total.unwrap_or(sent.bytes.end);
            (
                Slicer::single(&sent, sent.bytes.start..sent.bytes.start),
                CONTENT_RANGE,
                format!("bytes */{total}"),
            )
        }
        [range] => (Slicer::single(&sent, range.clone()), CONTENT_RANGE, sent.describe(range)),
        _ => {
            head.headers.remove(CONTENT_RANGE);
            let boundary = format!("{:016x}", RandomState::new().hash_one(()));
            let kind = head.headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
            let slicer =
                Slicer::multipart(&sent, ranges, kind.unwrap_or("application/octet-stream"), &boundary);
            (slicer, CONTENT_TYPE, format!("multipart/byteranges; boundary={boundary}"))
        }
    };
    head.headers.insert(name, value.try_into().map_err(|_| unasked())?);
    head.headers.insert(CONTENT_LENGTH, slicer.length().into());
    Ok(Some(slicer))
}

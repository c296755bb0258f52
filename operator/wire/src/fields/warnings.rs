//! What a caller is told about the parts of a request that had no effect.

/// These keep all warnings within the 4 KiB that a proxy may allow for a response's head.
const MOST: usize = 8;
const LONGEST_PATH: usize = 120;
const PREFIX: &str = "299 - \"";

/// A WebSocket has no header left to carry warnings, so they come first, as this payload of an `Alive` frame.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Warned {
    pub warnings: Vec<String>,
}

/// Each is one line of printable ASCII, whatever the caller has sent.
#[derive(Default)]
pub struct Warnings {
    texts: Vec<String>,
    left_out: usize,
}

impl Warnings {
    pub fn unknown(&mut self, path: &str) {
        self.about("unknown field", path, "");
    }

    /// Adds `before "path"after`, of which only the path may be the caller's text.
    pub fn about(&mut self, before: &str, path: &str, after: &str) {
        if self.texts.len() == MOST {
            self.left_out += 1;
        } else {
            let path: String = path.escape_default().take(LONGEST_PATH).collect();
            self.texts.push(format!("{before} \"{path}\"{after}"));
        }
    }

    pub fn texts(&self) -> Vec<String> {
        let rest = (self.left_out > 0).then(|| format!("{} more fields were ignored", self.left_out));
        self.texts.iter().cloned().chain(rest).collect()
    }

    /// Returns the values of `Warning` headers, in the form that Kubernetes sends.
    pub fn headers(&self) -> Vec<String> {
        let quoted = |text: &String| format!("{PREFIX}{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        self.texts().iter().map(quoted).collect()
    }

    /// Returns the texts in a `Warning` header, into which a proxy may have joined several.
    pub fn read_header(mut header: &str) -> Vec<String> {
        let mut texts = Vec::new();
        while let Some((_, rest)) = header.split_once(PREFIX) {
            let mut letters = rest.chars();
            let text = std::iter::from_fn(|| match letters.next()? {
                '"' => None,
                '\\' => letters.next(),
                letter => Some(letter),
            });
            texts.push(text.collect());
            header = letters.as_str();
        }
        texts
    }
}

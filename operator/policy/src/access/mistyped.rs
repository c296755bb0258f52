//! A binding whose project has been edited into one that does not exist, which is no fault but may be a typo.
//!
//! Only the edit itself raises that doubt, and the digests carry it on. So a binding that has been waiting all along,
//! or whose project was deleted, keeps nobody in another project.

use super::{
    Binding, Declared, Directory, Level, Subject, bind::View, digests::Recorder, directory::Grantee,
    index::Compiled, sift::binding_words,
};

/// One version of a policy is searched for this many pairs of a bound role and a project that it may mean.
const MAX_PAIRS: usize = 65_536;

/// One role of a binding for a project that does not exist.
struct Waiting<'a> {
    grantee: Grantee,
    words: Vec<String>,
    project: &'a str,
    policy: &'a Declared,
}

impl Waiting<'_> {
    fn fact<'a>(&'a self, more: &[&'a str]) -> Vec<&'a str> {
        self.words.iter().map(String::as_str).chain(more.iter().copied()).collect()
    }

    fn doubt<'a>(&'a self, meant: &'a str) -> Vec<&'a str> {
        self.fact(&[self.project, "instead of", meant])
    }

    fn may_mean(&self, project: &str) -> bool {
        let had = |fact: Vec<&str>| self.policy.last_valid.contains(&fact);
        had(self.doubt(project)) || had(self.fact(&[project])) && !had(self.fact(&[self.project]))
    }
}

impl Compiled {
    /// `recorder` has all that this version grants.
    pub(super) fn record_doubts(&self, view: &View, recorder: &mut Recorder) {
        let mut waiting = self.waiting(view).peekable();
        if waiting.peek().is_none() {
            return;
        }
        let all = view.tenancy.namespaces.keys();
        let mut projects = Vec::from_iter(all.filter(|it| view.tenancy.covers(view.namespace, it)));
        projects.sort();
        for binding in waiting.take(MAX_PAIRS / projects.len().max(1)) {
            for project in projects.iter().filter(|project| binding.may_mean(project)) {
                if !recorder.contains(&binding.fact(&[project])) {
                    recorder.record(&binding.doubt(project));
                }
            }
        }
    }

    fn waiting<'a>(&'a self, view: &'a View) -> impl Iterator<Item = Waiting<'a>> {
        let policy = &self.declared;
        let is_searched = self.checked.is_some() && view.tenancy.level(view.namespace) != Level::Project;
        let bindings = policy.access.bindings.iter().take_while(move |_| is_searched);
        bindings.flat_map(move |Binding { subject, roles, project, .. }| {
            let missing = project.as_deref().filter(|project| !view.tenancy.exists(project));
            roles.iter().filter_map(move |name| {
                let project = missing?;
                let ((origin, grantee), role) = (view.grantee(subject).ok()?, view.role(name).ok()?);
                let subject = subject.normalised();
                let words = binding_words(&subject, origin, name, role).into_iter().map(String::from);
                Some(Waiting { grantee, words: words.collect(), project, policy })
            })
        })
    }
}

impl Directory {
    /// Returns a policy in which a binding of `subject` was for `project`, and is now for one that does not exist.
    pub(super) fn mistyped_for(&self, subject: &Subject, project: &str) -> Option<&Declared> {
        let theirs = self.grantees(subject, project);
        self.tenancy.covering(project).find_map(|home| {
            let index = self.namespaces.get(home)?;
            let view = View::new(self, home, index);
            let is_mistyped = |policy: &&Compiled| {
                policy.waiting(&view).any(|it| theirs.contains(&it.grantee) && it.may_mean(project))
            };
            let mut unsound = index
                .policies
                .iter()
                .filter(|it| !it.findings.warnings.is_empty() || !it.findings.is_valid());
            unsound.find(is_mistyped).map(|policy| &policy.declared)
        })
    }
}

//! Groups and their members.

use std::sync::Arc;

use cloister_api::http::{
    Done, Where,
    access::{AddGroupMember, CreateGroup, DeleteGroup, GetGroup, Group, ListGroups, RemoveGroupMember},
};
use cloister_policy::access::{self, Access, Directory, Subject, SubjectKind};

use super::{READ_ACCESS, WRITE_ACCESS};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated,
        managed::{ACCESS, Edit, owned_elsewhere},
    },
    public_api::routes::Routes,
};

pub fn add(routes: &mut Routes) {
    routes.authenticated(async |auth: Authenticated, ListGroups { place }| {
        let (namespace, _) = auth.administer(&place, READ_ACCESS).await?;
        Ok(auth.directory.groups_in(namespace).map(shown).collect())
    });
    routes.authenticated(async |auth: Authenticated, GetGroup { place, slug }| {
        let (namespace, _) = auth.administer(&place, READ_ACCESS).await?;
        auth.directory
            .groups_in(namespace)
            .find(|(_, group)| group.name == slug)
            .map(shown)
            .ok_or_else(|| missing(namespace))
    });
    routes.authenticated(create).detached();
    routes.authenticated(delete).detached();
    routes.authenticated(add_member).detached();
    routes.authenticated(remove_member).detached();
}

impl Authenticated {
    /// Changes the groups, roles and bindings that the API manages in a place.
    pub(super) async fn edit_access(
        &self,
        place: &Where,
        change: impl Fn(&mut Access, &Directory, &str) -> Result<()>,
    ) -> Result<Done> {
        let (namespace, actor) = self.administer(place, WRITE_ACCESS).await?;
        let edit = Edit::of(ACCESS, namespace, &actor);
        let ((), findings) =
            edit.make(self, |access, directory| change(access, directory, namespace)).await?;
        Ok(Done::with(findings.into_texts()))
    }
}

fn shown((policy, group): &(Arc<str>, access::Group)) -> Group {
    let access::Group { name, display_name, description, members } = group.clone();
    Group { slug: name, name: display_name, description, members, policy: policy.to_string() }
}

fn missing(namespace: &str) -> Error {
    Error::not_found(format!("{namespace} has no such group; see: cloister access groups list"))
}

fn own_group<'a>(
    access: &'a mut Access,
    directory: &Directory,
    namespace: &str,
    slug: &str,
) -> Result<&'a mut access::Group> {
    access.groups.iter_mut().find(|group| group.name == slug).ok_or_else(|| {
        let declared = directory.groups_in(namespace).find(|(_, group)| group.name == slug);
        declared.map_or_else(
            || missing(namespace),
            |(policy, _)| owned_elsewhere(namespace, policy, "this group"),
        )
    })
}

async fn create(
    auth: Authenticated,
    CreateGroup { place, slug, name, description }: CreateGroup,
) -> Result<Done> {
    let group = access::Group { name: slug, display_name: name, description, members: Vec::new() };
    auth.edit_access(&place, |access, directory, namespace| {
        if directory
            .groups_in(namespace)
            .map(|(_, other)| other)
            .chain(&access.groups)
            .any(|other| other.name == group.name)
        {
            return Err(Error::conflict(format!("{namespace} has group {} already", group.name)));
        }
        access.groups.push(group.clone());
        Ok(())
    })
    .await
}

async fn delete(auth: Authenticated, DeleteGroup { place, slug }: DeleteGroup) -> Result<Done> {
    auth.edit_access(&place, |access, directory, namespace| {
        own_group(access, directory, namespace, &slug)?;
        access.remove(&Subject { kind: SubjectKind::Group, id: slug.clone() });
        Ok(())
    })
    .await
}

async fn add_member(auth: Authenticated, request: AddGroupMember) -> Result<Done> {
    auth.edit_access(&request.place, |access, directory, namespace| {
        let subject = auth.subject(namespace, request.principal_type, &request.principal_id)?;
        let members = &mut own_group(access, directory, namespace, &request.slug)?.members;
        if !members.iter().any(|member| member.normalised() == subject) {
            members.push(subject);
        }
        Ok(())
    })
    .await
}

async fn remove_member(auth: Authenticated, request: RemoveGroupMember) -> Result<Done> {
    auth.edit_access(&request.place, |access, directory, namespace| {
        let subject = auth.subject(namespace, request.principal_type, &request.principal_id)?;
        let members = &mut own_group(access, directory, namespace, &request.slug)?.members;
        let position = members.iter().position(|member| member.normalised() == subject);
        members.remove(position.ok_or_else(|| Error::not_found(format!("{subject} is not in this group")))?);
        Ok(())
    })
    .await
}

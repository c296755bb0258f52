//! From a prompt to the command that gives it to a sandbox's harness.

use cloister_api::http::sandboxes::PlanTurn;
use cloister_core::harness::{HarnessExt, check_prompt};
use cloister_core::resolve::decoded;
use cloister_wire::exec::Command;

use super::{crud::existing_agent, rights::WRITE};
use crate::{
    error::{Error, Result},
    identity::Authenticated,
};

pub async fn plan(
    auth: Authenticated,
    PlanTurn { target, prompt, new_conversation }: PlanTurn,
) -> Result<Command> {
    let sandbox = auth.sandbox(&target, WRITE).await?;
    check_prompt(&prompt).map_err(Error::bad_request)?;
    let agent = auth.cluster.observe(|observed| existing_agent(observed, &sandbox))?;
    let agent = decoded(&agent).map_err(|problem| Error::conflict(problem.message))?;
    let command = agent.turn(&prompt, !new_conversation).map_err(Error::conflict)?;
    Ok(Command { command, ..Default::default() })
}

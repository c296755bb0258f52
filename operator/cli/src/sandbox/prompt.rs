//! `cloister prompt`.

use anyhow::Result;
use clap::Args;
use cloister_api::http::sandboxes::PlanTurn;
use cloister_core::harness::MAX_PROMPT_BYTES;

use super::{
    Named,
    exec::{Options, unless_stopped},
};
use crate::{input, session::Session};

#[derive(Args)]
pub struct Prompt {
    #[command(flatten)]
    sandbox: Named,
    /// Start a conversation, and do not continue the last
    #[arg(long)]
    new: bool,
    /// What to say, or - for standard input. Put -- before text that starts with a dash
    text: String,
}

impl Prompt {
    pub async fn run(self, session: &Session) -> Result<u8> {
        let prompt = match self.text.as_str() {
            "-" => input::read_text("-".as_ref(), MAX_PROMPT_BYTES)?,
            _ => self.text,
        };
        let target = self.sandbox.resolve(session).await?;
        let turn = PlanTurn { target: target.clone(), prompt, new_conversation: self.new };
        let command = session.call(turn).await?;
        unless_stopped(Options::default().attach(session, &target, command)).await
    }
}

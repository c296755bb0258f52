//! The tools of one sandbox as an MCP server. The CLI serves it on stdio, and the API over HTTP.

use std::sync::Arc;

use cloister_wire::{
    fields::{Shape, Warnings},
    tools::{self, Tool},
};
use futures::future::{BoxFuture, Either, select};
use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    model::{
        self, CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
        JsonObject, ListToolsResult, PaginatedRequestParams, ServerCapabilities, ServerConfig,
        ToolAnnotations,
    },
    service::RequestContext,
};
use schemars::{JsonSchema, schema_for};
use serde_json::{Value, json};

/// A tool's output, or what a model should read about its failure.
pub type Outcome = Result<Value, String>;

#[derive(Clone)]
pub struct Server(Arc<dyn Fn(Tool) -> BoxFuture<'static, Outcome> + Send + Sync>);

impl Server {
    pub fn new(call: impl Fn(Tool) -> BoxFuture<'static, Outcome> + Send + Sync + 'static) -> Self {
        Self(Arc::new(call))
    }
}

fn schema<T: JsonSchema>() -> JsonObject {
    schema_for!(T).as_object().cloned().unwrap_or_default()
}

fn describe<Input: JsonSchema, Output: JsonSchema>(name: &'static str, only_reads: bool) -> model::Tool {
    let mut input = schema::<Input>();
    let description = input.remove("description").unwrap_or_default();
    let mut tool = model::Tool::new(name, description.as_str().unwrap_or_default().to_owned(), input);
    tool.output_schema = Some(schema::<Output>().into());
    tool.annotations = Some(ToolAnnotations::new().read_only(only_reads));
    tool
}

fn catalogue() -> Vec<model::Tool> {
    vec![
        describe::<tools::Bash, tools::BashOutput>("bash", false),
        describe::<tools::ReadFile, tools::ReadFileOutput>("read_file", true),
        describe::<tools::WriteFile, tools::WriteFileOutput>("write_file", false),
        describe::<tools::Glob, tools::GlobOutput>("glob", true),
        describe::<tools::Grep, tools::GrepOutput>("grep", true),
    ]
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("cloister", env!("CARGO_PKG_VERSION")))
            .with_instructions("These tools work in a sandbox, whose files are in /workspace.")
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(catalogue()))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let tool = catalogue().into_iter().find(|tool| tool.name == request.name);
        let tool =
            tool.ok_or_else(|| ErrorData::invalid_params("there is no such tool; see tools/list", None))?;
        let mut warnings = Warnings::default();
        let outcome = match decode(&tool, request.arguments.unwrap_or_default().into(), &mut warnings) {
            Ok(tool) => match select(self.0(tool), Box::pin(context.ct.cancelled())).await {
                Either::Left((outcome, _)) => outcome,
                Either::Right(_) => Err("the call was cancelled".into()),
            },
            Err(error) => Err(format!("the arguments do not fit the tool's schema: {error}")),
        };
        let failure = |message| CallToolResult::error(vec![ContentBlock::text(message)]);
        let mut result = outcome.map_or_else(failure, CallToolResult::structured);
        result
            .content
            .extend(warnings.texts().iter().map(|text| ContentBlock::text(format!("Warning: {text}"))));
        Ok(result.into())
    }
}

fn decode(tool: &model::Tool, mut arguments: Value, warnings: &mut Warnings) -> Result<Tool, String> {
    Shape::from_schema(&JsonObject::clone(&tool.input_schema).into()).conform(&mut arguments, warnings)?;
    serde_json::from_value(json!({"name": tool.name, "arguments": arguments}))
        .map_err(|error| error.to_string())
}

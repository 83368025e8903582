//! Compacting on request, and the reports of compactions.

use axum::Json;
use axum::response::IntoResponse;
use serde_json::json;

use super::Answer;
use super::access::AdminDoc;
use super::extract::Parameters;
use crate::archive::Report;
use crate::owner::Command;

pub async fn compact(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    let is_dry_run = parameters.only(&["dryRun"])?.flag("dryRun")?;
    let report = if is_dry_run {
        let hold = document.hold().await;
        let job = document.ask(Command::Plan).await?;
        tokio::task::spawn_blocking(move || (job.run(), hold).0).await??.report
    } else {
        document.ask(|reply| Command::Compact { thorough: true, reply }).await?
    };
    let mut json = report.to_json();
    json["dryRun"] = is_dry_run.into();
    Ok(Json(json).into_response())
}

pub async fn recent(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let reports = document.ask(Command::Reports).await?;
    Ok(Json(json!({"compactions": reports.iter().map(Report::to_json).collect::<Vec<_>>()})).into_response())
}

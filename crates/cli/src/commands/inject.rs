//! `ringward inject`.

use std::io::{self, BufWriter, Seek, Write};
use std::path::PathBuf;
use std::sync::LazyLock;

use anyhow::Context;
use ringward_inject::{Injector, LABEL, Remark};
use tempfile::SpooledTempFile;

use crate::input;
use crate::output::{self, Stdout};

const EXAMPLES: &str = "\
Examples:
  ringward inject --image my-team/ringward:0.2.0 caller.yaml | kubectl apply -f -
  helm template shop ./shop | ringward inject --image my-team/ringward:0.2.0
  ringward inject --update --image my-team/ringward:0.2.0 injected.yaml";

/// `release/build` sets the repository, so that a release's binary names that release's image.
static DEFAULT_IMAGE: LazyLock<String> = LazyLock::new(|| {
    let repository = option_env!("RINGWARD_BUILD_REPOSITORY").unwrap_or("ringward");
    format!("{repository}:{}", env!("CARGO_PKG_VERSION"))
});

/// Output is held back until all input has proved good. Past this size, it waits in a temporary file.
const MAX_HELD_BYTES: usize = 32 << 20;
const HOLDING_FAILED: &str = "cannot write a temporary file; set TMPDIR to a folder with room";

/// Add the router as a sidecar to the workloads in Kubernetes manifests
///
/// Each pod or pod template with the label ringward.dev/inject gets the same sidecar that the chart's
/// admission policy would add. The rest of the text is unchanged.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The YAML or JSON files to read, or folders of them [default: - for standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    /// The same as FILE, for those used to kubectl
    #[arg(short, long, value_name = "FILE", value_delimiter = ',')]
    filename: Vec<PathBuf>,

    /// Also read subfolders
    #[arg(short = 'R', long)]
    recursive: bool,

    /// Replace sidecars that were injected earlier, to apply a new image, label or annotation
    #[arg(long)]
    update: bool,

    /// The sidecar's image
    #[arg(long, env = "RINGWARD_IMAGE", default_value = DEFAULT_IMAGE.as_str(),
        value_parser = clap::builder::NonEmptyStringValueParser::new())]
    image: String,

    /// The sidecar's imagePullPolicy
    #[arg(long, value_name = "POLICY", default_value = "IfNotPresent", value_parser = ["Always", "IfNotPresent", "Never"])]
    image_pull_policy: String,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut files = Vec::new();
    for path in args.files.iter().chain(&args.filename) {
        files.extend(input::manifest_files(path, args.recursive)?);
    }
    if files.is_empty() {
        files.push("-".into());
    }
    input::check_one_reads_stdin(files.iter().map(|path| Some(path.as_path())))?;
    let mut injector = Injector::new(&args.image, &args.image_pull_policy);
    (injector.update, injector.separate) = (args.update, files.len() > 1);

    let mut held = BufWriter::new(SpooledTempFile::new(MAX_HELD_BYTES));
    let mut labelled = 0;
    for path in &files {
        let name = input::source_name(path);
        let report = |remark| match remark {
            Remark::Note(message) => output::note(format_args!("{name}: {message}")),
            Remark::Warning(message) => output::warn(format_args!("{name}: {message}")),
        };
        let outcome = injector.inject(&input::read_manifest(path)?, &mut held, report);
        labelled += outcome.map_err(|error| match error.is::<io::Error>() {
            true => error.context(HOLDING_FAILED),
            false => error.context(name),
        })?;
    }
    if labelled == 0 {
        output::warn(format_args!("no pod or pod template has the label {LABEL}, so nothing changed"));
    }
    held.rewind().context(HOLDING_FAILED)?;
    let mut out = Stdout::new();
    io::copy(held.get_mut(), &mut out)?;
    Ok(out.flush()?)
}
